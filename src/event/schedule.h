#pragma once

#include <vector>

#include "evenkeel/event/timer.h"

namespace evenkeel::event {

/// A loop's timers, as a heap. One of libevent's own would add a quarter to an idle connection's memory.
class Schedule {
public:
    /// Adds it, or moves it forward. It will not come up in a `run_due` that has already begun.
    void insert(Timer& timer);
    void remove(Timer& timer);

    void run_due(Duration now);
    Duration next_due() const { return heap_.empty() ? Timer::never : heap_.front()->armed_for_; }

private:
    /// Puts it in the heap's gap at `index`, or as far up or down from there as it belongs.
    void sift(Timer& timer, std::size_t index);

    std::vector<Timer*> heap_;
    Duration last_run_at_{};
};

}  // namespace evenkeel::event
