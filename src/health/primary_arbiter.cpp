#include "evenkeel/health/primary_arbiter.h"

#include <fmt/format.h>

#include <algorithm>

namespace evenkeel::health {
namespace {

using Kind = RoleStatus::Kind;

/// With no writer yet, a claim waits this long for the first probes of the backends listed before it.
constexpr Duration wait_for_first_probes = 1s;
/// A hung writer gives way after one interval, rather than at its timeout, but a short pause must not depose
/// it.
constexpr Duration least_patience = 1s;

bool is_failing(const HealthState& backend) {
    return backend.probes.failures_in_a_row() > 0;
}

bool can_take_over(const HealthState& backend) {
    return backend.is_ready && backend.probes.is_up() && backend.probes.is_confirmed() &&
           !is_failing(backend);
}

void bar(HealthState& backend, const HealthState* writer, TimePoint now) {
    RoleStatus& role = backend.role;
    if (!role.is_barred()) {
        role.kind = Kind::waiting;
        backend.waiting_since = now;
    }
    role.is_writer = false;
    if (writer == nullptr) {
        role.why = "it claims to be the primary, and other backends are still being asked";
        return;
    }
    if (!is_failing(backend) && std::min(backend.role_seen_at, writer->role_seen_at) >= backend.waiting_since)
        role.kind = Kind::rival;
    role.why =
        role.kind == Kind::rival
            ? fmt::format("it claims to be the primary, and so does {}, which stays in use", writer->name)
            : fmt::format("it last claimed to be the primary, but {} is in use", writer->name);
}

}  // namespace

void PrimaryArbiter::configure(const config::Upstream& settings, std::span<HealthState* const> backends) {
    backends_ = backends;
    wanted_ = settings.role();
    patience_ = std::max(settings.probes() != nullptr ? settings.probes()->interval : 0s, least_patience);
    // Shards are all primaries.
    is_exclusive_ = wanted_ == config::Role::primary && settings.balance != config::Balance::hash;
}

void PrimaryArbiter::record(HealthState& backend, const ProbeResult& probe, TimePoint now) const {
    RoleStatus& role = backend.role;
    if (wanted_ == config::Role::any) return;
    if (probe.is_wrong_role) {
        role = {wanted_, Kind::wrong};
        role.why = probe.cause;
    } else if (probe.passed) {
        if (role.kind == Kind::wrong) {
            role.kind = Kind::accepted;
            role.why.clear();
        }
        role.primary = probe.primary;
        role.is_in_doubt = false;
        backend.role_seen_at = now - probe.duration;
        // A claim that follows failures is a new one.
        if (backend.probes.passes_in_a_row() == 1) backend.waiting_since = now;
    } else {
        role.is_in_doubt |= probe.may_be_restarting;
        if (role.kind == Kind::rival && !backend.probes.is_up()) role.kind = Kind::waiting;
    }
}

template <typename Predicate>
HealthState* PrimaryArbiter::first_claimant(Predicate predicate) const {
    const auto found = std::ranges::find_if(
        backends_, [&](const HealthState* each) { return !each->role.primary.empty() && predicate(*each); });
    return found == backends_.end() ? nullptr : *found;
}

bool PrimaryArbiter::gives_way(const HealthState& writer, const HealthState& challenger, TimePoint now) {
    if (!writer.is_ready) return true;
    if (challenger.role_seen_at <= writer.role_seen_at) return false;
    // Once both have been seen as primaries, one lost probe must not move the writes.
    if (challenger.role.kind == Kind::rival) return is_failing(writer) && !writer.probes.is_up();
    if (is_failing(writer)) return true;
    const bool is_silent = !challenger.role.is_barred() || writer.role_seen_at < challenger.waiting_since;
    const bool has_had_its_time = challenger.role.is_barred() && now >= challenger.waiting_since + patience_;
    is_waiting_ = is_silent && !has_had_its_time;
    return is_silent && has_had_its_time;
}

HealthState* PrimaryArbiter::choose_writer(TimePoint now) {
    // A server may have several addresses, and the one that has answered last speaks for it.
    HealthState* writer = nullptr;
    const auto merit = [](const HealthState& each) {
        return std::pair(can_take_over(each), each.role_seen_at);
    };
    for (HealthState* each : backends_) {
        if (each->role.is_writer && !each->role.primary.empty() &&
            (writer == nullptr || merit(*each) > merit(*writer)))
            writer = each;
    }
    HealthState* challenger = first_claimant([&](const HealthState& each) {
        return can_take_over(each) && (writer == nullptr || each.role.primary != writer->role.primary);
    });
    if (writer != nullptr)
        return challenger != nullptr && gives_way(*writer, *challenger, now) ? challenger : writer;
    if (challenger == nullptr)
        return first_claimant([](const HealthState& each) { return each.probes.passes_in_a_row() > 0; });

    const bool follows_unprobed =
        std::any_of(backends_.begin(), std::ranges::find(backends_, challenger), [](const HealthState* each) {
            return each->is_ready && !each->probes.is_confirmed() && !is_failing(*each);
        });
    is_waiting_ = follows_unprobed &&
                  (!challenger->role.is_barred() || now < challenger->waiting_since + wait_for_first_probes);
    return is_waiting_ ? nullptr : challenger;
}

std::vector<PrimaryArbiter::Change> PrimaryArbiter::settle(TimePoint now) {
    is_waiting_ = false;
    for (HealthState* backend : backends_) {
        if (backend->waiting_since == TimePoint())
            backend->waiting_since = now;  // It may have been inherited.
    }
    const HealthState* writer = is_exclusive_ ? choose_writer(now) : nullptr;
    const std::string in_use = writer != nullptr ? writer->role.primary : "";

    struct Before {
        RoleStatus role;
        bool was_up;
    };
    std::vector<Before> before;
    before.reserve(backends_.size());
    TimePoint contested_at = TimePoint::min();
    const auto is_contesting = [&](const HealthState& each) {
        return writer != nullptr && each.role.kind == Kind::waiting && !is_failing(each);
    };
    for (HealthState* backend : backends_) {
        RoleStatus& role = backend->role;
        before.push_back({role, backend->is_up()});
        if (role.wanted != wanted_) role = {wanted_};
        if (is_exclusive_ && !role.primary.empty() && role.primary != in_use) {
            bar(*backend, writer, now);
        } else if (role.kind != Kind::wrong) {
            role.kind = Kind::accepted;
            role.is_writer = is_exclusive_ && !role.primary.empty();
            role.why.clear();
        }
        if (is_contesting(*backend)) contested_at = std::max(contested_at, backend->waiting_since);
    }

    std::vector<Change> changes;
    for (std::size_t i = 0; i < backends_.size(); ++i) {
        HealthState& backend = *backends_[i];
        const bool is_asked =
            (&backend == writer || is_contesting(backend)) && backend.role_seen_at < contested_at;
        if (std::exchange(backend.is_asked_again, is_asked) == is_asked && backend.role == before[i].role)
            continue;
        changes.push_back({&backend, before[i].was_up,
                           backend.role.kind == Kind::rival && before[i].role.kind != Kind::rival});
    }
    return changes;
}

}  // namespace evenkeel::health
