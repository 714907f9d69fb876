#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "evenkeel/base/random.h"
#include "evenkeel/config/upstream.h"
#include "evenkeel/health/health_state.h"

/// Decides which backends are healthy. The module is pure: time and randomness are arguments.
///
///     probe results ----> ProbeVerdict, Votes ---------------------------------> up or down
///     request outcomes -> Evidence -> PeerComparison -> PendingEjection -> Circuit: ejected or on trial
///
/// `HealthPolicy` applies each input to the backend's `HealthState`, and reports each change as a
/// `Transition`. docs/health.md explains the rules.
namespace evenkeel::health {

/// A change in a backend's health.
struct Transition {
    enum class Kind : std::uint8_t { down, up, outvoted, paused, resumed, ejected, on_trial, cleared };

    Kind kind;
    std::string summary = {};  ///< In two or three words: "3x fail".
    std::string cause = {};    ///< What an operator can act on.
};

struct ProbeResult {
    bool passed;
    std::string cause;
    /// False if the probe goes to another port than traffic does.
    bool proves_reachable = true;
};

/// The rules for probes and outlier detection, for one upstream.
class HealthPolicy {
public:
    using OnTransition = std::function<void(HealthState&, const Transition&)>;

    HealthPolicy(Random random, OnTransition on_transition)
        : random_(random), on_transition_(std::move(on_transition)) {}

    /// The caller owns the members, which must last until the next call.
    void configure(const config::Upstream& settings, std::vector<HealthState*> backends, TimePoint now);

    void record(HealthState& backend, const ProbeResult& probe, TimePoint now);
    /// Returns whether the outcome is a failure that counts against the backend.
    bool record(HealthState& backend, const Outcome& outcome, TimePoint now);
    void record(HealthState& backend, const Votes& votes, TimePoint now);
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

    /// Ends the ejections and confirmations that are due. Call it often while `is_waiting`.
    void advance(TimePoint now);
    bool is_waiting() { return totals().open > 0 || is_confirming(); }
    bool is_confirming() const { return !suspects_.empty(); }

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
    bool is_slow(Duration latency, TimePoint now);
    bool counts(HealthState& backend, const Outcome& failed, TimePoint now);
    void observe(HealthState& backend, Symptom symptom, bool is_bad, const Outcome& outcome, TimePoint now);

    void suspect(HealthState& backend, Failure failure, const Outcome& outcome, TimePoint now);
    std::optional<PendingEjection::Rule> find_rule(HealthState& backend, const PendingEjection& pending,
                                                   TimePoint now);
    bool is_under_ejection_limit();
    bool is_under_slowness_limit();
    bool lacks_only_a_good_peer(const HealthState& backend, const PendingEjection& pending, TimePoint now);
    void confirm(const HealthState& source, bool is_bad, const Outcome& outcome, TimePoint now);
    void drop_pending_ejection(HealthState& backend);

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
    Duration median_latency_{};
    TimePoint median_expires_;
    TimePoint next_recall_;
};

}  // namespace evenkeel::health
