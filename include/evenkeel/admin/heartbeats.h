#pragma once

#include <vector>

#include "evenkeel/admin/status.h"
#include "evenkeel/event/timer.h"

namespace evenkeel::admin {

/// Turns `Status::is_healthy` off while any watched thread is wedged. Silence is measured in this
/// thread's running time, so a process that was stopped as a whole is not taken for wedged.
class Heartbeats {
public:
    Heartbeats(event::Loop& loop, Status& status);

private:
    struct Pulse {
        const Watched* thread;
        TimePoint last_tick;
        Duration noticed_at;
        bool is_wedged;
    };

    void check();

    event::Loop& loop_;
    Status& status_;
    std::vector<Pulse> pulses_;
    event::Timer timer_;
};

}  // namespace evenkeel::admin
