#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "evenkeel/base/random.h"
#include "evenkeel/config/upstream.h"
#include "evenkeel/health/health_state.h"

namespace evenkeel::health {

/// A change in a backend's standing.
struct Transition {
    enum class Kind : std::uint8_t { down, up, outvoted, paused, resumed, ejected, on_trial, cleared };

    Kind kind;
    std::string summary = {};  ///< In two or three words: "3x fail".
    std::string cause = {};    ///< What an operator can act on.
};

struct ProbeResult {
    bool passed;
    std::string cause;
    /// False if it goes to another port than traffic does.
    bool proves_reachable = true;
};

/// Decides who is in one upstream, from probes and live traffic. docs/health.md explains the rules.
class HealthPolicy {
public:
    using OnTransition = std::function<void(HealthState&, const Transition&)>;

    HealthPolicy(Random random, OnTransition on_transition)
        : random_(random), on_transition_(std::move(on_transition)) {}

    /// The members stay the caller's, and must last until the next call.
    void configure(const config::Upstream& settings, std::vector<HealthState*> members, TimePoint now);

    void record(HealthState& member, const ProbeResult& probe, TimePoint now);
    /// Returns whether it is a failure that counts against the backend.
    bool record(HealthState& member, const Outcome& outcome, TimePoint now);
    void record(HealthState& member, const Votes& votes, TimePoint now);
    void set_ready(HealthState& member, bool is_ready, TimePoint now);
    /// Its probes begin afresh. Its verdict stands until they overturn it.
    static void forget_streaks(HealthState& member);

    /// Probes have not kept its verdict current, for that reason.
    void expire_verdict(HealthState& member, const std::string& cause, TimePoint now);
    /// It had refused connections, and accepts them now.
    void note_reachable(HealthState& member, TimePoint now);
    /// A request that had no other backend left has gone to it.
    void recall_for_request(HealthState& member, TimePoint began, TimePoint now);

    /// Ends the holds and reviews that are due. Call it often while `is_waiting`.
    void advance(TimePoint now);
    bool is_waiting() { return totals().open > 0 || is_confirming(); }
    bool is_confirming() const { return !suspects_.empty(); }

    /// How many more probes must pass before it can have traffic.
    int probes_owed(const HealthState& member) const;

private:
    /// Sums over all members, made again after a ruling, so that a request costs the same in any pool.
    struct Totals {
        std::vector<const HealthState*> eligible;
        BySymptom<Baseline> baseline = {};
        std::size_t open = 0;
        std::size_t open_for_slowness = 0;
    };

    Totals& totals();
    std::vector<const HealthState*> sample_eligible();
    bool is_slow(Duration latency, TimePoint now);
    bool counts(HealthState& member, const Outcome& failed, TimePoint now);
    void observe(HealthState& member, Symptom symptom, bool is_bad, const Outcome& outcome, TimePoint now);

    void suspect(HealthState& member, Failure failure, const Outcome& outcome, TimePoint now);
    std::optional<PendingEjection::Rule> find_rule(HealthState& member, const PendingEjection& pending,
                                                   TimePoint now);
    bool has_room();
    bool has_room_for_slowness();
    bool is_stranded(const HealthState& member, const PendingEjection& pending, TimePoint now);
    void confirm(const HealthState& backend, bool is_bad, const Outcome& outcome, TimePoint now);
    void drop_pending_ejection(HealthState& member);

    void change_verdict(HealthState& member, const std::string& summary, const std::string& cause,
                        bool was_checking, TimePoint now);
    void eject(HealthState& member, const PendingEjection& pending, TimePoint now);
    Transition describe(const HealthState& member, const PendingEjection& pending);
    void release(HealthState& member, Circuit::Release how, const Transition& transition, TimePoint since);
    void recall(const std::string& cause, TimePoint now);
    void recall_if_empty(TimePoint now);
    void emit(HealthState& member, const Transition& transition);

    bool needs_only_a_reachable_peer(const HealthState& member, Failure failure) const;
    int threshold_for(const HealthState& member) const;

    Random random_;
    OnTransition on_transition_;
    config::Passive passive_;
    std::optional<config::HealthCheck> probes_;
    std::vector<HealthState*> members_;
    std::vector<HealthState*> suspects_;
    std::optional<Totals> totals_;
    Duration median_latency_{};
    TimePoint median_expires_;
    TimePoint next_recall_;
};

}  // namespace evenkeel::health
