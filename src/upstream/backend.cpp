#include "evenkeel/upstream/backend.h"

#include "evenkeel/base/hash.h"

namespace evenkeel::upstream {

std::string HealthRecord::reason() const {
    if (probes.is_checking())
        return "waiting for a first probe to pass" + (why_down.empty() ? "" : ": " + why_down);
    if (!probes.is_up()) return "probes fail: " + why_down;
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
      identity(stable_hash(name + " " + address.to_string())),
      traffic(workers) {
    HealthRecord fresh;
    fresh.probes = health::ProbeVerdict(initial);
    start_from(std::move(fresh));
}

void Backend::start_from(HealthRecord inherited) {
    is_up = inherited.probes.is_up();
    score = inherited.probes.score();
    circuit = inherited.circuit.state();
    record.with([&](HealthRecord& own) { own = std::move(inherited); });
}

}  // namespace evenkeel::upstream
