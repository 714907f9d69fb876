#pragma once

#include "evenkeel/event/timer.h"
#include "evenkeel/net/acceptor.h"

namespace evenkeel::server {

/// Gives memory back to the system after a burst of connections, which the allocator would otherwise keep.
/// Trimming holds the allocator's locks for a moment, so it is done only after a burst.
class Trimmer {
public:
    Trimmer(event::Loop& loop, const net::ConnectionLimit& clients);

private:
    void check_clients();

    const net::ConnectionLimit& clients_;
    int peak_ = 0;
    event::Timer check_timer_;
    event::Timer trim_timer_;
};

}  // namespace evenkeel::server
