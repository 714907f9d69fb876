#include "evenkeel/upstream/backend.h"

#include "evenkeel/base/hash.h"
#include "evenkeel/config/backend_id.h"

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
    switch (circuit.state()) {
        case health::Circuit::State::open: return why_ejected;
        case health::Circuit::State::half_open: return "on trial after: " + why_ejected;
        case health::Circuit::State::closed: break;
    }
    return {};
}

void HealthRecord::adapt_to(const config::Upstream& settings, bool is_current) {
    if (!settings.passive.enabled) circuit = {};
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

bool awaits_verdict(const health::ProbeVerdict& probes, health::Votes votes,
                    const config::Upstream& settings) {
    return !votes.carry(probes.is_up()) &&
           (probes.is_checking() || (settings.needs_verdicts() && !probes.is_confirmed()));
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

int Backend::count_failure(health::Failure failure, std::size_t slot) {
    traffic[slot].failures.at(static_cast<std::size_t>(failure)).add();
    last_connect_failed = failure == health::Failure::connect;
    return ++failures_in_a_row;
}

void Backend::start_from(HealthRecord inherited, const config::Upstream& settings) {
    verdict = inherited.probes.memory().state;
    votes = inherited.votes;
    is_up = inherited.is_up();
    awaits_verdict = upstream::awaits_verdict(inherited.probes, inherited.votes, settings);
    first_probe_expected_until = awaits_verdict ? Clock::now() + first_probe_grace : TimePoint();
    score = inherited.probes.score();
    circuit = inherited.circuit.state();
    ejected_for = inherited.circuit.cause();
    record.with([&](HealthRecord& own) { own = std::move(inherited); });
}

}  // namespace evenkeel::upstream
