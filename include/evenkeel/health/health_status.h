#pragma once

#include <string>

#include "evenkeel/health/advice.h"
#include "evenkeel/health/circuit.h"
#include "evenkeel/health/impairment.h"
#include "evenkeel/health/probe_verdict.h"
#include "evenkeel/health/role_status.h"
#include "evenkeel/health/votes.h"

namespace evenkeel::health {

/// A backend's health: what probes, live traffic and the cluster have decided. The health thread has the
/// original, in a `HealthState`. `upstream::Backend::publish` derives all that other threads see from it.
struct HealthStatus {
    ProbeVerdict probes;
    Circuit circuit;
    Votes votes;
    Impairment impairment;
    RoleStatus role;
    Advice advice;
    bool is_in_use = false;  ///< Under a `failback` other than "new", it is among those that get the clients.
    std::string why_down;    ///< The cause of the latest failed probe.
    std::string why_ejected;  ///< The cause of the latest ejection.

    /// By its role or its agent, which neither probes that pass nor votes can overrule.
    bool is_held_down() const { return role.is_barred() || advice.holds_down(); }
    bool is_up() const { return !is_held_down() && votes.carry(probes.is_up()); }
    bool is_healthy() const { return is_up() && circuit.state() != Circuit::State::open; }
};

}  // namespace evenkeel::health
