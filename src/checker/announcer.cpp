#include "announcer.h"

#include <fmt/format.h>

#include <utility>

namespace evenkeel::checker {
namespace {

using Kind = health::Transition::Kind;
using health::Impairment;

/// Between two lines that say the same of one backend.
constexpr Duration quiet_for = 10s;

void log_change(const upstream::Backend& backend, log::Level level, std::string_view text) {
    const std::string& address = backend.address_text;
    log::at(level, "[health] upstream={} backend={} {}{}", backend.upstream, backend.name, text,
            address == backend.name ? "" : "; address=" + address);
}

}  // namespace

void Announcer::update(const upstream::Upstream& upstream) {
    upstream_ = &upstream;
    put_off_.clear();
}

void Announcer::announce_health(const CheckedBackend& checked, const health::Transition& transition,
                                bool was_healthy) {
    const bool is_removal = transition.kind == Kind::down || transition.kind == Kind::ejected;
    const bool is_healthy = checked.is_healthy();
    const std::string_view unless_removed = is_healthy && !was_healthy ? "restored" : "cleared";
    std::string_view verb = is_removal ? "removed" : unless_removed;
    if (transition.kind == Kind::outvoted)
        verb = checked.is_up() ? "stays up by the cluster's vote" : "stays down by the cluster's vote";
    std::string text = fmt::format("{} ({}): {}", verb, transition.summary, transition.cause);
    log_change(checked.backend(), is_removal ? log::Level::warn : log::Level::info, text);
    if (is_healthy != was_healthy) events_.add(event_for(checked, std::move(text)));
}

void Announcer::announce_rival(const CheckedBackend& checked, const health::Transition& transition) {
    std::string text = fmt::format("removed ({}): {}", transition.summary, transition.cause);
    log_change(checked.backend(), log::Level::error, text);
    events_.add(event_for(checked, std::move(text)));
}

void Announcer::announce_advice(const CheckedBackend& checked) {
    const upstream::OperatorState state = upstream::state_asked_for(checked.advice);
    std::string why = checked.advice.is_overruled ? "an operator has overruled it" : "it has ended";
    if (state != upstream::OperatorState::ready) why = checked.advice.why();
    const std::string text = fmt::format("{} (own request): {}", upstream::name_of(state), why);
    log_change(checked.backend(), log::Level::info, text);
    if (checked.backend().state != upstream::OperatorState::ready) return;
    notify::Event event = event_for(checked, text);
    event.state = upstream::name_of(state);
    events_.add(std::move(event));
}

void Announcer::announce_impairment(CheckedBackend& checked, TimePoint now) {
    const Impairment& impairment = checked.impairment;
    CheckedBackend::Announced& announced = checked.announced;
    put_off_.erase(&checked);
    // The line that took it out of service has said enough.
    if (!checked.is_eligible()) announced.impairment = impairment.kind;
    if (announced.impairment == impairment.kind) return;

    if (impairment.kind == Impairment::Kind::none) {
        announce_share(checked, log::Level::info,
                       fmt::format("recovered (share 1): it is no longer {}",
                                   Impairment::name_of(announced.impairment)));
    } else if (allows(impairment.kind == Impairment::Kind::stalled ? announced.next_stalled
                                                                   : announced.next_degraded,
                      now)) {
        announce_share(checked, log::Level::warn, impairment.describe());
    } else {
        put_off_.insert(&checked);
        return;
    }
    announced.impairment = impairment.kind;
}

void Announcer::announce_passed_stall(CheckedBackend& checked, const health::Transition& transition,
                                      TimePoint now) {
    if (allows(checked.announced.next_passed_stall, now))
        announce_share(
            checked, log::Level::warn,
            fmt::format("stalled ({}): {}; it answers again", transition.summary, transition.cause));
}

bool Announcer::catch_up(TimePoint now) {
    const std::unordered_set<CheckedBackend*> waiting = std::exchange(put_off_, {});
    for (CheckedBackend* checked : waiting) announce_impairment(*checked, now);
    return put_off_.size() < waiting.size();
}

bool Announcer::allows(TimePoint& next_for_backend, TimePoint now) {
    if (now < next_for_backend || !rate_.spend(now)) return false;
    next_for_backend = now + quiet_for;
    return true;
}

void Announcer::announce_share(const CheckedBackend& checked, log::Level level, std::string text) {
    log_change(checked.backend(), level, text);
    notify::Event event = event_for(checked, std::move(text));
    event.impairment = checked.impairment.name();
    event.share = checked.impairment.share;
    events_.add(std::move(event));
}

notify::Event Announcer::event_for(const CheckedBackend& checked, std::string text) const {
    return {.time = WallClock::now(),
            .id = checked.entry->id(),
            .url = upstream_->url_of(*checked.entry),
            .upstream = checked.backend().upstream,
            .routes = upstream_->routes,
            .healthy = checked.is_healthy(),
            .reason = std::move(text)};
}

}  // namespace evenkeel::checker
