#pragma once

#include <cstdint>
#include <memory>

#include "evenkeel/health/health_state.h"
#include "evenkeel/probe/prober.h"
#include "evenkeel/upstream/upstream.h"

namespace evenkeel::checker {

/// A backend as the health thread sees it.
struct CheckedBackend : health::HealthState {
    enum class Restart : std::uint8_t {
        not_suspected,
        suspected,  ///< The backend was ejected for dropping connections.
        under_way,  ///< The backend refuses connections.
        over,       ///< The backend accepts connections again.
    };

    /// What operators have last been told of its share, and when they may be told again.
    struct Announced {
        health::Impairment::Kind impairment{};
        TimePoint next_degraded;
        TimePoint next_stalled;
        TimePoint next_passed_stall;
    };

    const upstream::Entry* entry = nullptr;
    std::unique_ptr<probe::Prober> prober;
    std::unique_ptr<probe::Prober> agent;
    /// Connects to the backend while it is ejected, to notice when a restart is over.
    std::unique_ptr<probe::Prober> connect_check;
    Restart restart = Restart::not_suspected;
    int failed_trials = 0;      ///< In a row, each after a restart had seemed over.
    bool was_unprobed = false;  ///< The backend was disabled, so its verdict is stale.
    Duration expected_until{};  ///< Until then, probes are expected to pass soon and so come faster.
    Announced announced;

    upstream::Backend& backend() const { return *entry->backend; }
    /// What `is_ready` is about to become.
    bool is_set_ready() const {
        return backend().state == upstream::OperatorState::ready &&
               advice.state() == health::Advice::State::ready;
    }
};

}  // namespace evenkeel::checker
