#pragma once

#include "evenkeel/base/time.h"

namespace evenkeel::event {

/// Counts the time for which a thread was able to run, from readings that it takes at least once a
/// `period`. A much longer gap means that it was stopped, swapped out or starved.
class RunningClock {
public:
    RunningClock(TimePoint start, Duration period) : now_(start), period_(period) {}

    void advance_to(TimePoint reading) {
        const Duration gap = reading - now_;
        // A pause still counts for one period, so that timeouts expire even under lasting overload.
        running_time_ += gap > 2 * period_ ? period_ : gap;
        now_ = reading;
    }

    TimePoint now() const { return now_; }
    Duration running_time() const { return running_time_; }

private:
    TimePoint now_;
    Duration period_;
    Duration running_time_{};
};

}  // namespace evenkeel::event
