#include "evenkeel/upstream/backend.h"

#include <fmt/core.h>

#include "evenkeel/base/hash.h"
#include "evenkeel/config/backend_id.h"
#include "evenkeel/health/stall_detector.h"

namespace evenkeel::upstream {

std::optional<OperatorState> state_named(std::string_view name) {
    const auto* found = std::ranges::find(state_names, name);
    if (found == state_names.end()) return std::nullopt;
    return static_cast<OperatorState>(found - state_names.begin());
}

std::string HealthRecord::reason(OperatorState state) const {
    if (state != OperatorState::ready) {
        const std::string rest = reason();
        return fmt::format("{} by an operator{}{}", state == OperatorState::draining ? "drained" : "disabled",
                           rest.empty() ? "" : "; ", rest);
    }
    if (!is_up()) {
        if (probes.is_up())
            return fmt::format("outvoted: only {} of {} nodes see it up", votes.up + 1, votes.cast + 1);
        if (probes.is_checking())
            return "waiting for a first probe to pass" + (why_down.empty() ? "" : ": " + why_down);
        return "probes fail: " + why_down;
    }
    if (circuit.state() == health::Circuit::State::open) return why_ejected;
    if (impairment.kind != health::Impairment::Kind::none) return impairment.describe();
    return circuit.state() == health::Circuit::State::half_open ? "on trial after: " + why_ejected : "";
}

void HealthRecord::adapt_to(const config::Upstream& settings, bool is_current) {
    if (!settings.passive.enabled) {
        circuit = {};
        impairment = {};
    }
    if (settings.probes() == nullptr) {
        probes = health::ProbeVerdict();
        votes = {};
        return;
    }
    if (is_current && probes.is_confirmed()) return;
    const bool was_up = probes.is_up();
    probes.expire(*settings.probes());
    if (!is_current && settings.needs_verdicts()) votes = {};
    if (was_up && !probes.is_up()) {
        why_down.clear();
        since = WallClock::now();
    }
}

bool awaits_verdict(const health::HealthStatus& status, const config::Upstream& settings) {
    return !status.is_up() &&
           (status.probes.is_checking() || (settings.needs_verdicts() && !status.probes.is_confirmed()));
}

Backend::Backend(const config::Upstream& settings, std::string configured_name, const SocketAddress& resolved,
                 std::size_t workers)
    : upstream(settings.name),
      name(std::move(configured_name)),
      address(resolved),
      address_text(address.to_string()),
      name_id(config::id_of(upstream, name)),
      address_id(config::id_of(upstream, address_text)),
      identity(stable_hash(name + " " + address_text)),
      traffic(workers + 1) {
    HealthRecord fresh;
    fresh.adapt_to(settings, false);
    start_from(std::move(fresh), settings);
}

bool Backend::claim_stall_trial(TimePoint now) {
    TimePoint due = next_stall_trial.load(std::memory_order_relaxed);
    return now >= due &&
           next_stall_trial.compare_exchange_strong(due, now + health::StallDetector::trial_period);
}

int Backend::count_failure(health::Failure failure, std::size_t slot) {
    traffic[slot].failures.at(static_cast<std::size_t>(failure)).add();
    last_connect_failed = failure == health::Failure::connect;
    return ++failures_in_a_row;
}

void Backend::start_from(HealthRecord inherited, const config::Upstream& settings) {
    votes = inherited.votes;
    is_stalled = inherited.impairment.kind == health::Impairment::Kind::stalled;
    share = is_stalled ? 1 : inherited.impairment.share;
    set_atomics(inherited, is_stalled, upstream::awaits_verdict(inherited, settings));
    first_probe_expected_until = awaits_verdict ? Clock::now() + first_probe_grace : TimePoint();
    record.with([&](HealthRecord& own) { own = std::move(inherited); });
}

bool Backend::publish(const health::HealthState& next, bool is_verdict_awaited,
                      std::optional<WallTime> returns_at, TimePoint now) {
    const bool has_flipped = is_healthy() != next.is_healthy();
    const bool affects_pools = has_flipped || score != next.probes.score() ||
                               awaits_verdict != is_verdict_awaited || share != next.share ||
                               is_stalled != next.is_stalled() || impairment != next.impairment.kind;
    record.with([&](HealthRecord& own) {
        static_cast<health::HealthStatus&>(own) = next;
        if (has_flipped) own.since = WallClock::now();
        own.returns_at = returns_at;
    });
    if (has_flipped && next.is_healthy()) joined_at = now;
    // Most stalls are short pauses, which a trial request would only have to sit out.
    if (next.is_stalled() && !is_stalled) next_stall_trial = now + health::StallDetector::trial_period;
    is_stalled = next.is_stalled();
    share = next.share;
    set_atomics(next, next.is_avoided(), is_verdict_awaited);
    return affects_pools;
}

void Backend::set_atomics(const health::HealthStatus& status, bool is_avoided, bool is_verdict_awaited) {
    score = status.probes.score();
    impairment = status.impairment.kind;
    shown_share = status.impairment.share;
    // Set first and cleared last, so that no worker mistakes the wait for a removal.
    if (is_verdict_awaited) awaits_verdict = true;
    ejected_for = status.circuit.cause();
    circuit = status.circuit.state();
    verdict = status.probes.state();
    is_up = status.is_up();
    is_paused = is_avoided;
    awaits_verdict = is_verdict_awaited;
}

}  // namespace evenkeel::upstream
