#include "failback.h"

#include <algorithm>
#include <optional>
#include <tuple>

namespace evenkeel::checker {

UseChange choose_in_use(const config::Upstream& settings, std::span<CheckedBackend* const> backends,
                        TimePoint now) {
    const auto serves = [](const CheckedBackend& each) {
        return each.is_eligible() && !each.backend().awaits_verdict;
    };
    const auto is_awaited = [&](const CheckedBackend& each) {
        return each.is_ready && each.backend().awaits_verdict &&
               now < each.backend().first_probe_expected_until.load();
    };
    // The lowest is preferred, and backends of equal rank are in use together.
    using Rank = std::tuple<bool, double, std::size_t>;
    const auto rank_of = [&](std::size_t i) {
        const CheckedBackend& each = *backends[i];
        const double score = each.probes.is_up() ? each.probes.score() : 1;
        return settings.balance == config::Balance::first ? Rank(each.entry->settings.backup, -score, i)
                                                          : Rank(each.entry->settings.backup, 0, 0);
    };
    const auto best_of = [&](auto qualifies) {
        std::optional<Rank> best;
        for (std::size_t i = 0; i < backends.size(); ++i) {
            if (qualifies(*backends[i]) && (!best || rank_of(i) < *best)) best = rank_of(i);
        }
        return best;
    };

    const auto may_serve = [&](const CheckedBackend& each) { return serves(each) || is_awaited(each); };
    std::optional<Rank> chosen =
        best_of([&](const CheckedBackend& each) { return each.is_in_use && may_serve(each); });
    if (!chosen) {
        chosen = best_of(may_serve);
    } else if (settings.failback == config::Failback::all) {
        chosen = std::min(*chosen, best_of(serves).value_or(*chosen));
    }

    UseChange change;
    for (std::size_t i = 0; chosen && i < backends.size(); ++i) {
        CheckedBackend& each = *backends[i];
        const bool is_chosen = rank_of(i) == chosen;
        change.has_moved |= std::exchange(each.is_in_use, is_chosen) != is_chosen;
        change.awaits_verdict |= is_chosen && is_awaited(each);
    }
    return change;
}

}  // namespace evenkeel::checker
