#pragma once

#include <algorithm>
#include <cstdint>

#include "evenkeel/base/time.h"

namespace evenkeel::event {

/// Decides how long a busy loop may let events gather, as a network card does with its interrupts. Going to
/// sleep and waking costs about as much as an event does, so a loop that keeps up with many peers would spend
/// much of its time on that.
///
/// It is told how long peers have kept their exchanges waiting, and keeps the delay small beside those waits.
/// The shortest count the most, so there is no delay while much of the traffic is quick exchanges.
class Coalescer {
public:
    static constexpr Duration longest_period = 100us;

    void enable(bool is_enabled) { is_enabled_ = is_enabled; }

    /// A wait of 0 is more of what came in the same turn.
    void note_wait(Duration wait) {
        if (wait <= 0s) return;
        ++waits_;
        sum_of_inverses_ += 1 / static_cast<double>(wait.count());
    }

    /// The least time from the start of one turn to that of the next. Mostly 0.
    Duration period(TimePoint now) {
        const Duration elapsed = now - window_began_;
        if (elapsed < window) return period_;
        period_ = {};
        if (is_enabled_ && elapsed < 2 * window && waits_ > 0) {
            const Duration harmonic_mean(static_cast<Duration::rep>(waits_ / sum_of_inverses_));
            const Duration period = std::min(longest_period, harmonic_mean / periods_a_wait);
            // Otherwise the timer would wake us as often as the events do.
            if (period * waits_ >= elapsed) period_ = period;
        }
        window_began_ = now;
        waits_ = 0;
        sum_of_inverses_ = 0;
        return period_;
    }

private:
    static constexpr Duration window = 10ms;
    /// An event is held for half a period on average, which is then an eighth of its wait.
    static constexpr int periods_a_wait = 4;

    TimePoint window_began_;
    Duration period_{};
    double sum_of_inverses_ = 0;
    std::uint32_t waits_ = 0;
    bool is_enabled_ = false;
};

}  // namespace evenkeel::event
