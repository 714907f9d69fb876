#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "evenkeel/base/non_movable.h"
#include "evenkeel/base/random.h"
#include "evenkeel/config/upstream.h"
#include "evenkeel/health/health_state.h"
#include "evenkeel/health/primary_arbiter.h"
#include "evenkeel/health/share_policy.h"
#include "evenkeel/health/stall_detector.h"

/// Decides which backends are healthy. The module is pure: time and randomness are arguments.
///
///     probe results ----> ProbeVerdict, Votes ---------------------------------> up or down
///                    '-> PrimaryArbiter ---------------------------------------> barred for its role
///     request outcomes -> Evidence -> PeerComparison -> PendingEjection -> Circuit: ejected or on trial
///                    '-> SharePolicy ------------------------------------------> degraded
///     overdue requests -> StallDetector ----------------------------------------> stalled, and then ejected
///
/// `HealthPolicy` applies each input to the backend's `HealthState`, and reports each change as a
/// `Transition`. docs/health.md explains the rules.
namespace evenkeel::health {

/// A change in a backend's health.
struct Transition {
    enum class Kind : std::uint8_t {
        down,
        up,
        outvoted,
        paused,
        resumed,
        ejected,
        on_trial,
        cleared,
        share_changed,  ///< Or its stall. Unless that is only a suspicion, `impairment` has changed too.
        role_changed,   ///< Without a change of health.
        rival,          ///< It and the backend in use both claim to be the primary.
        stall_passed,   ///< A stall has ended before it was confirmed.
    };

    Kind kind;
    std::string summary = {};  ///< In two or three words: "3x fail".
    std::string cause = {};    ///< What an operator can act on.
};

/// The rules for probes and outlier detection, for one upstream.
class HealthPolicy : NonMovable {
public:
    using OnTransition = std::function<void(HealthState&, const Transition&)>;

    HealthPolicy(Random random, OnTransition on_transition);

    /// The caller owns the members, which must last until the next call.
    void configure(const config::Upstream& settings, std::vector<HealthState*> backends, TimePoint now);

    void record(HealthState& backend, const ProbeResult& probe, TimePoint now);
    /// Returns whether the outcome is a failure that counts against the backend.
    bool record(HealthState& backend, const Outcome& outcome, TimePoint now);
    /// The request has waited for the backend for longer than `overdue_after`. Its outcome may follow.
    void record_overdue(HealthState& backend, const Outcome& overdue, TimePoint now);
    /// A response that had counted as a success so far has ended.
    void record_finished(HealthState& backend, const Outcome& outcome, TimePoint now);
    void record(HealthState& backend, const Votes& votes, TimePoint now);
    void record(HealthState& backend, Advice advice, TimePoint now);
    void set_ready(HealthState& backend, bool is_ready, TimePoint now);
    /// Resets the counts of probes in a row. The verdict stands until new probes overturn it.
    static void forget_streaks(HealthState& backend);

    /// The verdict is stale, because probes stopped for `cause`.
    void expire_verdict(HealthState& backend, const std::string& cause, TimePoint now);
    /// The backend had refused connections, and accepts them now.
    void note_reachable(HealthState& backend, TimePoint now);
    /// A request with no other backend left has gone to this ejected one. To recall a backend is to end its
    /// ejection early because the upstream needs it.
    void recall_for_request(HealthState& backend, TimePoint began, TimePoint now);

    /// Ends the ejections and confirmations that are due, and moves shares and stalls on. Call it often while
    /// `is_waiting`.
    void advance(TimePoint now);
    bool is_waiting() {
        return totals().open > 0 || is_confirming() || shares_.is_waiting() || stalls_.is_waiting() ||
               arbiter_.is_waiting();
    }
    bool is_confirming() const { return !suspects_.empty(); }

    Duration overdue_after() const { return StallDetector::overdue_after(shares_.median_latency()); }

    /// How many more probes must pass before the backend can have traffic.
    int probes_needed(const HealthState& backend) const;

private:
    /// Sums over all members. They are cached until the next transition, so that the cost of a request does
    /// not depend on the size of the upstream.
    struct Totals {
        std::vector<const HealthState*> eligible;
        BySymptom<Baseline> baseline = {};
        std::size_t open = 0;
        std::size_t open_for_slowness = 0;
    };

    Totals& totals();
    std::vector<const HealthState*> sample_eligible();
    bool exceeds(Duration latency, Duration floor, double factor, TimePoint now);
    void grade(HealthState& backend, const Outcome& outcome, TimePoint now);
    void update_impairment(HealthState& backend);
    void forget_grey_failures(HealthState& backend);
    bool counts(HealthState& backend, const Outcome& failed, TimePoint now);
    void observe(HealthState& backend, Symptom symptom, bool is_bad, const Outcome& outcome, TimePoint now);

    void suspect(HealthState& backend, Failure failure, const Outcome& outcome, TimePoint now);
    std::optional<PendingEjection::Rule> find_rule(HealthState& backend, const PendingEjection& pending,
                                                   TimePoint now);
    void handle_lack_of_room(HealthState& backend, const PendingEjection& pending, Tie tie, TimePoint now);
    bool is_under_ejection_limit();
    bool is_under_slowness_limit();
    bool lacks_only_a_good_peer(const HealthState& backend, const PendingEjection& pending, TimePoint now);
    void confirm(const HealthState& source, bool is_bad, const Outcome& outcome, TimePoint now);
    void drop_pending_ejection(HealthState& backend);

    void report_roles(const std::vector<PrimaryArbiter::Change>& changes, const HealthState* reported,
                      TimePoint now);
    void change_verdict(HealthState& backend, const std::string& summary, const std::string& cause,
                        bool was_checking, TimePoint now);
    void eject(HealthState& backend, const PendingEjection& pending, TimePoint now);
    Transition describe(const HealthState& backend, const PendingEjection& pending);
    void release(HealthState& backend, Circuit::Release how, const Transition& transition, TimePoint since);
    void recall(const std::string& cause, TimePoint now);
    void recall_if_empty(TimePoint now);
    void emit(HealthState& backend, const Transition& transition);

    bool needs_only_a_reachable_peer(const HealthState& backend, Failure failure) const;
    int threshold_for(const HealthState& backend) const;

    Random random_;
    OnTransition on_transition_;
    config::Passive passive_;
    std::optional<config::HealthCheck> probes_;
    std::vector<HealthState*> backends_;
    std::vector<HealthState*> suspects_;
    std::optional<Totals> totals_;
    SharePolicy shares_;
    StallDetector stalls_;
    PrimaryArbiter arbiter_;
    bool has_peers_ = false;
    TimePoint now_;  ///< Of the latest `advance`.
    Duration median_latency_{};
    TimePoint median_expires_;
    TimePoint next_recall_;
};

}  // namespace evenkeel::health
