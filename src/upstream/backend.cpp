#include "evenkeel/upstream/backend.h"

#include <fmt/format.h>

#include "evenkeel/base/hash.h"
#include "evenkeel/config/backend_id.h"
#include "evenkeel/health/stall_detector.h"

namespace evenkeel::upstream {
namespace {

using RoleKind = health::RoleStatus::Kind;

std::string describe_down(const health::HealthStatus& status) {
    if (status.role.kind == RoleKind::wrong) {
        const bool has_newer_cause = !status.role.why.empty() && status.role.why != status.why_down;
        return (has_newer_cause ? "probes fail: " : "wrong role: ") + status.why_down;
    }
    if (status.probes.is_checking())
        return "waiting for a first probe to pass" + (status.why_down.empty() ? "" : ": " + status.why_down);
    if (!status.probes.is_up()) return "probes fail: " + status.why_down;
    if (status.role.is_barred()) return status.role.why;
    if (status.advice.holds_down()) return status.advice.why();
    return fmt::format("outvoted: only {} of {} nodes see it up", status.votes.up + 1, status.votes.cast + 1);
}

std::string describe_health(const health::HealthStatus& status) {
    if (!status.is_up()) return describe_down(status);
    if (status.circuit.state() == health::Circuit::State::open) return status.why_ejected;
    if (status.role.is_in_doubt) return "it may be restarting, and a probe must show its role again";
    if (status.impairment.kind != health::Impairment::Kind::none) return status.impairment.describe();
    return status.circuit.state() == health::Circuit::State::half_open
               ? "on trial after: " + status.why_ejected
               : "";
}

auto standing_of(const health::HealthStatus& status) {
    const health::Advice& advice = status.advice;
    return std::tuple(status.role.kind, status.role.is_writer, status.role.primary, status.is_in_use,
                      advice.state(), advice.is_down, advice.is_overruled);
}

}  // namespace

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
    if (advice.state() == health::Advice::State::ready) return describe_health(*this);
    const std::string rest = advice.holds_down() ? "" : describe_health(*this);
    return fmt::format("{} at its own request: {}{}{}",
                       advice.state() == health::Advice::State::draining ? "drained" : "disabled",
                       advice.why(), rest.empty() ? "" : "; ", rest);
}

void HealthRecord::adapt_to(const config::Upstream& settings, bool is_current) {
    if (!settings.passive.enabled) {
        circuit = {};
        impairment = {};
    }
    if (settings.probes() == nullptr) {
        probes = health::ProbeVerdict();
        votes = {};
        role = {};
        advice = {};
        return;
    }
    if (role.wanted != settings.role()) {
        role = {settings.role()};
        is_current = false;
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
    if (status.is_up()) return status.role.is_in_doubt && settings.needs_verdicts();
    if (status.role.kind == RoleKind::waiting && status.probes.failures_in_a_row() == 0 &&
        settings.needs_verdicts())
        return true;
    return (status.probes.is_checking() || (settings.needs_verdicts() && !status.probes.is_confirmed()));
}

Backend::Backend(const config::Upstream& settings, const config::Backend& configured,
                 const SocketAddress& resolved, std::size_t workers)
    : upstream(settings.name),
      name(configured.name()),
      target(configured.target()),
      address(resolved),
      address_text(address.to_string()),
      name_id(config::id_of(upstream, name)),
      address_id(config::id_of(upstream, address_text)),
      unnamed_identity(stable_hash(target + " " + address_text)),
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
    const bool has_new_limits =
        weight_scale != next.advice.scale() || asked_max_connections != next.advice.max_connections;
    const bool has_new_state = asked_state != state_asked_for(next.advice);
    const bool affects_pools = has_flipped || has_new_limits || score != next.probes.score() ||
                               awaits_verdict != is_verdict_awaited || share != next.share ||
                               is_stalled != next.is_stalled() || impairment != next.impairment.kind;
    bool has_new_standing = false;
    record.with([&](HealthRecord& own) {
        has_new_standing = standing_of(own) != standing_of(next);
        static_cast<health::HealthStatus&>(own) = next;
        if (has_flipped || has_new_state || impairment != next.impairment.kind) own.since = WallClock::now();
        own.returns_at = returns_at;
    });
    if (has_new_standing) ++standing_changes;
    if ((has_flipped && next.is_healthy()) || (has_new_state && asked_state != OperatorState::ready))
        joined_at = now;
    // Most stalls are short pauses, which a trial request would only have to sit out.
    if (next.is_stalled() && !is_stalled) next_stall_trial = now + health::StallDetector::trial_period;
    is_stalled = next.is_stalled();
    share = next.share;
    set_atomics(next, next.is_avoided(), is_verdict_awaited);
    return affects_pools || has_new_standing;
}

void Backend::set_atomics(const health::HealthStatus& status, bool is_avoided, bool is_verdict_awaited) {
    is_barred = status.role.is_barred();
    is_rival = status.role.kind == RoleKind::rival;
    is_in_use = status.is_in_use;
    asked_state = state_asked_for(status.advice);
    weight_scale = status.advice.scale();
    asked_max_connections = status.advice.max_connections;
    score = status.probes.score();
    impairment = status.impairment.kind;
    shown_share = status.impairment.share;
    // Set first and cleared last, so that no worker mistakes the wait for a removal.
    if (is_verdict_awaited) awaits_verdict = true;
    ejected_for = status.circuit.cause();
    circuit = status.circuit.state();
    verdict = status.role.kind == RoleKind::rival ? health::ProbeVerdict::State::down : status.probes.state();
    is_up = status.is_up();
    is_paused = is_avoided;
    awaits_verdict = is_verdict_awaited;
}

}  // namespace evenkeel::upstream
