#pragma once

#include <cstdint>

namespace evenkeel::health {

/// If more than this part of all requests is bad, a higher rate on one backend proves nothing.
inline constexpr double highest_informative_rate = 0.5;

struct Tally {
    std::int64_t bad = 0;
    std::int64_t all = 0;

    void add(bool is_bad) {
        bad += is_bad ? 1 : 0;
        ++all;
    }

    double rate() const { return all == 0 ? 0 : static_cast<double>(bad) / static_cast<double>(all); }
    /// Never 0 or 1, and near a half while there are few requests.
    double cautious_rate() const { return (static_cast<double>(bad) + 0.5) / static_cast<double>(all + 1); }

    Tally operator+(Tally other) const { return {bad + other.bad, all + other.all}; }
    Tally operator-(Tally other) const { return {bad - other.bad, all - other.all}; }
};

/// A tally that only grows, so that any period is the difference of two readings.
struct RunningTally {
    Tally total;
    Tally previous_period_began;
    Tally period_began;

    void begin_period() {
        previous_period_began = period_began;
        period_began = total;
    }
    /// This period and the one before.
    Tally recent() const { return total - previous_period_began; }
};

}  // namespace evenkeel::health
