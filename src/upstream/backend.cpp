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
    if (!votes.carry(probes.is_up())) {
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

Backend::Backend(std::string upstream_name, std::string configured_name, const SocketAddress& resolved,
                 config::InitialState initial, std::size_t workers)
    : upstream(std::move(upstream_name)),
      name(std::move(configured_name)),
      address(resolved),
      address_text(address.to_string()),
      name_id(config::id_of(upstream, name)),
      address_id(config::id_of(upstream, address_text)),
      identity(stable_hash(name + " " + address_text)),
      traffic(workers) {
    HealthRecord fresh;
    fresh.probes = health::ProbeVerdict(initial);
    start_from(std::move(fresh));
}

void Backend::start_from(HealthRecord inherited) {
    verdict = inherited.probes.memory().state;
    votes = inherited.votes;
    is_up = inherited.votes.carry(inherited.probes.is_up());
    score = inherited.probes.score();
    circuit = inherited.circuit.state();
    record.with([&](HealthRecord& own) { own = std::move(inherited); });
}

}  // namespace evenkeel::upstream
