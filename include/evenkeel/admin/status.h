#pragma once

#include <atomic>
#include <string>
#include <vector>

#include "evenkeel/event/loop.h"
#include "evenkeel/monitor/events.h"
#include "evenkeel/stats/counters.h"

namespace evenkeel::admin {

/// A thread whose loop must keep turning.
struct Watched {
    std::string name;
    const event::Loop* loop;
};

/// The state of the process as a whole. Any thread may read it.
struct Status {
    const TimePoint started = Clock::now();
    const WallTime started_at = WallClock::now();
    std::vector<Watched> watched;  ///< Complete before the admin thread starts.

    monitor::Events events;

    // Written by the admin thread.
    std::atomic<bool> is_healthy = true;

    // Written by the main thread.
    std::atomic<bool> is_draining = false;
    std::atomic<bool> last_reload_succeeded = true;
    stats::Counter reloads_succeeded;
    stats::Counter reloads_failed;
};

}  // namespace evenkeel::admin
