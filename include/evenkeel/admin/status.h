#pragma once

#include <atomic>

#include "evenkeel/net/acceptor.h"
#include "evenkeel/notify/event_log.h"
#include "evenkeel/stats/counters.h"
#include "evenkeel/watchdog/watchdog.h"

namespace evenkeel::admin {

/// The state of the process as a whole. Any thread may read it.
struct Status {
    const TimePoint started = Clock::now();
    const WallTime started_at = WallClock::now();

    watchdog::Vitals vitals;
    notify::EventLog events;
    net::ConnectionLimit admin_clients;

    // Written by the main thread.
    std::atomic<bool> is_draining = false;
    std::atomic<bool> last_reload_succeeded = true;
    stats::Counter reloads_succeeded;
    stats::Counter reloads_failed;
};

}  // namespace evenkeel::admin
