#pragma once

#include <array>
#include <cstdint>
#include <optional>

#include "evenkeel/base/time.h"
#include "evenkeel/health/round_meter.h"

namespace evenkeel::health {

/// The adaptive limit on an upstream's requests in flight.
///
/// Latency alone cannot tell a queue from a slow dependency. A cut can: with fewer requests in flight a queue
/// gets shorter, while a dependency stays as slow. Cuts refuse requests, so the first waits for evidence.
///
///           saturated              the cut helped               a cut did not help
///     open -----------> trial -----------------> searching ----------------------> holding
///      ^                 | ^                         ^                               | |
///      +-- it did not ---+ |                         +------- the base is stale -----+ |
///                          +---------------------- latency is far over the target -----+
///
/// Every state returns to `open` once next to nothing is refused.
class ConcurrencyLimit {
public:
    /// Read from the workers' counters.
    struct Load {
        int outstanding = 0;        ///< Requests that wait for a backend's answer now.
        std::uint64_t refused = 0;  ///< In all, for being over the limit.
    };

    /// A request that began at `began` was answered well after `latency`.
    void record(TimePoint began, Duration latency);
    /// Call it about every 25 ms.
    void advance(const Load& load, TimePoint now);

    /// Nothing while there is no overload.
    std::optional<int> limit() const;
    /// For the log line: the typical latency now, and without queueing.
    Duration latency() const { return scaled(1s, last_.latency); }
    Duration base_latency() const { return scaled(1s, calm_.latency); }

private:
    using Round = RoundMeter::Round;
    enum class State { open, trial, searching, holding };

    /// One of the very first requests. They found the backends idle, even if an overload began with them.
    struct Pioneer {
        TimePoint began = TimePoint::max();
        double log_latency = 0;
    };

    /// The time since refusals were last too many for chance.
    struct Lull {
        TimePoint since;
        double answers = 0;
        double refusals = 0;
    };

    void watch(const Round& round);
    void learn(const Round& round);
    void search(const Round& round);
    void hold(const Round& round);
    void cut(State next, const Round& round);
    void set_limit(double parked, double active);
    void lift();

    void catch_flood(const Load& load, TimePoint now);
    void make_room(const Load& load, TimePoint now);
    void lift_after_lull(const Load& load, TimePoint now);

    bool is_long_poll(Duration latency);
    bool is_warm() const;
    bool is_binding(const Round& round) const;
    bool is_delayed(const Round& round) const;
    bool is_flooded(double outstanding, TimePoint now) const;
    bool is_saturated(const Round& round) const;
    double target_latency() const;

    State state_ = State::open;
    double limit_ = 0;
    RoundMeter meter_;
    Round last_;
    Round reference_;  ///< What the state compares with: where growth began, or the round before a cut.
    Round calm_;       ///< Moving averages without queueing. Its latency is the base latency.
    int calm_rounds_ = 0;
    int delayed_rounds_ = 0;
    int held_rounds_ = 0;
    double held_throughput_ = 0;
    TimePoint delayed_since_;
    std::array<Pioneer, 8> pioneers_{};
    /// The least latency among the latest answers, and among as many before them.
    std::array<Duration, 2> quickest_{Duration::max(), Duration::max()};
    int answers_of_quickest_ = 0;

    double drift_ = 0;  ///< Seconds a second by which latency rose in spite of a cut.
    TimePoint drift_ends_;

    Load load_;
    Lull lull_;
    TimePoint advanced_;
    TimePoint last_progress_;
    TimePoint last_refusal_;
};

}  // namespace evenkeel::health
