#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "evenkeel/health/answer_times.h"
#include "evenkeel/health/evidence.h"
#include "evenkeel/health/health_status.h"
#include "evenkeel/health/tied_failures.h"

namespace evenkeel::health {

enum class Symptom : std::uint8_t { errors, slowness };

template <typename T>
struct BySymptom {
    T errors;
    T slowness;

    T& operator[](Symptom symptom) { return symptom == Symptom::errors ? errors : slowness; }
    const T& operator[](Symptom symptom) const { return symptom == Symptom::errors ? errors : slowness; }
};

/// A backend has broken a rule, and is ejected if its peers confirm that the traffic is not at fault.
struct PendingEjection {
    enum class Rule : std::uint8_t { streak, failed_trial, outlier };

    Rule rule;
    Failure failure;
    std::int64_t streak;
    std::string cause;
    TimePoint suspected_at;
    TimePoint confirm_by;
    std::size_t peer_successes = 0;
    std::optional<Outcome> silent_request = {};  ///< The failed request, if its failure was a silence.

    Symptom symptom() const { return failure == Failure::slow ? Symptom::slowness : Symptom::errors; }
};

/// What live traffic has shown of a backend since it last came into service.
struct TrafficRecord {
    TimePoint since;  ///< Requests that began earlier are ignored.
    BySymptom<Evidence> evidence = {};
    RecentLatencies latencies = {};
    /// Among new connections: a server that is stopping refuses those, and goes on serving its old ones.
    std::int64_t connect_errors_in_a_row = 0;
    /// The first and the latest of the streams that have been failing one after another.
    TimePoint amendments_began = {};
    TimePoint last_amendment = TimePoint::min();

    bool can_connect() const { return connect_errors_in_a_row == 0 || evidence.errors.window.streak() == 0; }
};

/// A backend's status, and the evidence from which `HealthPolicy` decides the next. Only the status is saved.
struct HealthState : HealthStatus {
    TrafficRecord traffic;
    AnswerTimes answer_times;
    TiedFailures tied_failures;
    /// While an ejection is pending, requests that are not tied go to other backends.
    std::optional<PendingEjection> pending_ejection;
    TimePoint next_recall;

    bool is_ready = true;  ///< Neither drained nor disabled.

    bool is_eligible() const { return is_ready && is_healthy(); }
    /// Whether other backends may be compared with this one.
    bool is_peer() const { return is_eligible() && circuit.state() == Circuit::State::closed; }
};

}  // namespace evenkeel::health
