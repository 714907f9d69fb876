#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "evenkeel/health/circuit.h"
#include "evenkeel/health/evidence.h"
#include "evenkeel/health/probe_verdict.h"
#include "evenkeel/health/votes.h"

namespace evenkeel::health {

/// What came of one request, or one TCP connection, on one backend.
struct Outcome {
    TimePoint began;
    std::optional<Duration> latency;  ///< From the end of the request to the response head.
    std::optional<Failure> failure;
    /// Outcomes from different workers arrive out of order, so the workers count this themselves.
    int failures_in_a_row = 0;
    std::string cause;  ///< Of the failure, in an operator's words.
};

enum class Symptom : std::uint8_t { errors, slowness };

template <typename T>
struct BySymptom {
    T errors;
    T slowness;

    T& operator[](Symptom symptom) { return symptom == Symptom::errors ? errors : slowness; }
    const T& operator[](Symptom symptom) const { return symptom == Symptom::errors ? errors : slowness; }
};

/// A case for ejecting a backend.
struct Charge {
    enum class Rule : std::uint8_t { streak, failed_trial, outlier };

    Rule rule;
    Failure failure;
    std::int64_t streak;
    std::string cause;
    TimePoint brought_at;
    TimePoint review_ends;
    std::size_t peer_successes = 0;

    Symptom symptom() const { return failure == Failure::slow ? Symptom::slowness : Symptom::errors; }
};

/// What live traffic has shown of a backend since it last came into service.
struct TrafficRecord {
    TimePoint since;  ///< Requests that began earlier say nothing about it now.
    BySymptom<Evidence> evidence = {};
    RecentLatencies latencies = {};
    std::int64_t connect_errors_in_a_row = 0;
};

/// All that is known of one backend's health. Only its `Judge` changes it.
struct Standing {
    ProbeVerdict probes;
    Circuit circuit;
    TrafficRecord traffic;
    /// While a charge is under review, new requests go to other backends.
    std::optional<Charge> charge;

    Votes votes;
    bool is_ready = true;  ///< No operator has drained or disabled it.

    bool is_up() const { return votes.carry(probes.is_up()); }
    bool is_healthy() const { return is_up() && circuit.state() != Circuit::State::open; }
    bool is_eligible() const { return is_ready && is_healthy(); }
    /// Whether others may be measured against it.
    bool is_peer() const { return is_eligible() && circuit.state() == Circuit::State::closed; }
};

}  // namespace evenkeel::health
