#pragma once

#include <algorithm>
#include <optional>

#include "evenkeel/base/time.h"

namespace evenkeel::health {

/// In seconds, and fit for a logarithm.
inline double positive_seconds(Duration latency) {
    return to_seconds(std::max<Duration>(latency, 1us));
}

/// Measures an upstream's answers in rounds, each at least one latency long.
class RoundMeter {
public:
    static constexpr double fewest_answers = 20;
    /// A request counts as parked once it has taken this many times the typical latency.
    static constexpr double parked_after = 4;

    /// Latencies are in seconds.
    struct Round {
        TimePoint began = {};
        TimePoint ended = {};
        double answers = 0;
        double throughput = 0;
        double latency = 0;      ///< The geometric mean, which a few slow requests hardly move.
        double variance = 0;     ///< Of the latency's logarithm.
        double active = 0;       ///< Requests in flight that the answers account for, by Little's law.
        double parked = 0;       ///< The others in flight, such as long polls and slow uploads.
        double outstanding = 0;  ///< Both, at the end.
    };

    void record(TimePoint began, Duration latency);
    /// Gives each round once, when it is complete. Under a limit, rounds go on until they are precise.
    std::optional<Round> advance(int outstanding, std::optional<int> limit, TimePoint now);
    /// Starts again once the limit has taken effect and `answers` requests have passed under it.
    void restart(double answers);

    bool has_enough_answers() const { return sums_.answers >= fewest_answers; }

private:
    struct Sums {
        TimePoint begins = TimePoint::max();
        TimePoint ends = TimePoint::max();
        double answers = 0;
        double mean_log = 0;
        double squared_deviations = 0;
        double busy_seconds = 0;
        double outstanding_sum = 0;
        double readings = 0;
    };

    Sums sums_;
    TimePoint admitted_since_ = TimePoint::min();
    double answers_to_skip_ = 0;
    double last_latency_ = 0;
};

}  // namespace evenkeel::health
