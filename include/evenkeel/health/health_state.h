#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "evenkeel/health/answer_times.h"
#include "evenkeel/health/contrast.h"
#include "evenkeel/health/degradation.h"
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

struct ProbeResult {
    bool passed;
    std::string cause;
    /// False if the probe goes to another port than traffic does.
    bool proves_reachable = true;
    Duration duration = {};
    // Of a database. See `RoleStatus`.
    bool is_wrong_role = false;
    bool may_be_restarting = false;
    std::string primary = {};
};

/// A backend has broken a rule, and is ejected if its peers confirm that the traffic is not at fault.
struct PendingEjection {
    enum class Rule : std::uint8_t { streak, failed_trial, outlier, stall };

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
    BySignal<BadRun> bad_runs = {};
    /// Among new connections: a server that is stopping refuses those, and goes on serving its old ones.
    std::int64_t connect_errors_in_a_row = 0;
    /// The first and the latest of the streams that have been failing one after another.
    TimePoint amendments_began = {};
    TimePoint last_amendment = TimePoint::min();

    bool can_connect() const { return connect_errors_in_a_row == 0 || evidence.errors.window.streak() == 0; }
};

/// The overdue requests of a backend since it last finished any.
struct Stall {
    enum class State : std::uint8_t { none, suspected, confirmed };

    State state = State::none;
    int overdue = 0;
    int evidence = 0;  ///< Those of them that nothing else explains.
    int tied = 0;      ///< Of the evidence.
    int trials = 0;    ///< Of the evidence: those that began after the suspicion.
    TimePoint first_began = {};
    TimePoint latest_began = {};
    TimePoint suspected_at = {};
    Tally peers_at_start = {};
    std::vector<std::uint32_t> counted_once = {};  ///< URLs and kinds of request.
};

/// A backend's status, and the evidence from which `HealthPolicy` decides the next. Only the status is saved.
struct HealthState : HealthStatus {
    std::string name;  ///< For the reasons of other backends.
    int weight = 1;
    TrafficRecord traffic;
    AnswerTimes answer_times;
    TiedFailures tied_failures;
    /// While an ejection is pending, requests that are not tied go to other backends.
    std::optional<PendingEjection> pending_ejection;
    TimePoint next_recall;

    /// What the backend has added to its upstream's tallies, which leave out degraded backends.
    BySignal<RunningTally> tallies = {};
    std::optional<Degradation> degradation;
    Degradation::Relapse relapse;
    TimePoint relapses_until = TimePoint::min();  ///< After its share has returned.
    /// Of its part of the traffic that may go to any backend. Unlike `impairment`, a suspicion lowers it too.
    double share = 1;

    Stall stall;
    TimePoint last_finished = {};
    std::array<Duration, 2> latest_service_times = {};

    TimePoint role_seen_at = TimePoint::min();  ///< When its latest probe that passed began.
    TimePoint waiting_since = {};
    bool is_asked_again = false;  ///< Which backend is the primary depends on its next probe.

    bool is_ready = true;  ///< Neither drained nor disabled.

    bool is_stalled() const { return stall.state != Stall::State::none; }
    /// Whether requests go elsewhere, unless they are tied to this backend or have no other.
    bool is_avoided() const { return pending_ejection || is_stalled(); }
    bool is_eligible() const { return is_ready && is_healthy(); }
    /// Whether other backends may be compared with this one.
    bool is_peer() const { return is_eligible() && circuit.state() == Circuit::State::closed; }
};

}  // namespace evenkeel::health
