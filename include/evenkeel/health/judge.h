#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "evenkeel/base/random.h"
#include "evenkeel/health/standing.h"

namespace evenkeel::health {

/// A change in a backend's standing.
struct Ruling {
    enum class Kind : std::uint8_t { down, up, outvoted, paused, resumed, ejected, on_trial, cleared };

    Kind kind;
    std::string grounds = {};  ///< In two or three words: "3x fail".
    std::string cause = {};    ///< What an operator can act on.
};

struct ProbeResult {
    bool passed;
    std::string cause;
    /// False if it goes to another port than traffic does.
    bool proves_reachable = true;
};

/// Decides who is in one upstream, from probes and live traffic. docs/health.md explains the rules.
class Judge {
public:
    using OnRuling = std::function<void(Standing&, const Ruling&)>;

    Judge(Random random, OnRuling on_ruling) : random_(random), on_ruling_(std::move(on_ruling)) {}

    /// The members stay the caller's, and must last until the next call.
    void configure(const config::Upstream& settings, std::vector<Standing*> members, TimePoint now);

    void record(Standing& member, const ProbeResult& probe, TimePoint now);
    /// Returns whether it is a failure that counts against the backend.
    bool record(Standing& member, const Outcome& outcome, TimePoint now);
    void record(Standing& member, const Votes& votes, TimePoint now);
    void set_ready(Standing& member, bool is_ready, TimePoint now);
    /// Its probes begin afresh. Its verdict stands until they overturn it.
    static void forget_streaks(Standing& member);

    /// Probes have not kept its verdict current, for that reason.
    void expire_verdict(Standing& member, const std::string& cause, TimePoint now);
    /// It had refused connections, and accepts them now.
    void note_reachable(Standing& member, TimePoint now);
    /// A request that had no other backend left has gone to it.
    void recall_for_request(Standing& member, TimePoint began, TimePoint now);

    /// Ends the holds and reviews that are due. Call it often while `is_waiting`.
    void advance(TimePoint now);
    bool is_waiting() { return census().open > 0 || is_reviewing(); }
    bool is_reviewing() const { return !accused_.empty(); }

    /// How many more probes must pass before it can have traffic.
    int probes_owed(const Standing& member) const;

private:
    /// Sums over all members, made again after a ruling, so that a request costs the same in any pool.
    struct Census {
        std::vector<const Standing*> eligible;
        BySymptom<Baseline> baseline = {};
        std::size_t open = 0;
        std::size_t open_for_slowness = 0;
    };

    Census& census();
    std::vector<const Standing*> sample_eligible();
    bool is_slow(Duration latency, TimePoint now);
    bool counts(Standing& member, const Outcome& failed, TimePoint now);
    void observe(Standing& member, Symptom symptom, bool is_bad, const Outcome& outcome, TimePoint now);

    void accuse(Standing& member, Failure failure, const Outcome& outcome, TimePoint now);
    std::optional<Charge::Rule> find_rule(Standing& member, const Charge& charge, TimePoint now);
    bool has_room();
    bool has_room_for_slowness();
    bool is_stranded(const Standing& member, const Charge& charge, TimePoint now);
    void review(const Standing& backend, bool is_bad, const Outcome& outcome, TimePoint now);
    void drop_charge(Standing& member);

    void change_verdict(Standing& member, const std::string& grounds, const std::string& cause,
                        bool was_checking, TimePoint now);
    void eject(Standing& member, const Charge& charge, TimePoint now);
    Ruling describe(const Standing& member, const Charge& charge);
    void release(Standing& member, Circuit::Release how, const Ruling& ruling, TimePoint since);
    void recall(const std::string& cause, TimePoint now);
    void recall_if_empty(TimePoint now);
    void rule(Standing& member, const Ruling& ruling);

    bool needs_only_a_reachable_peer(const Standing& member, Failure failure) const;
    int threshold_for(const Standing& member) const;

    Random random_;
    OnRuling on_ruling_;
    config::Passive passive_;
    std::optional<config::HealthCheck> probes_;
    std::vector<Standing*> members_;
    std::vector<Standing*> accused_;
    std::optional<Census> census_;
    Duration median_latency_{};
    TimePoint median_expires_;
    TimePoint next_recall_;
};

}  // namespace evenkeel::health
