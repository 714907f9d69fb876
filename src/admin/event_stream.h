#pragma once

#include <cstdint>

#include "evenkeel/event/timer.h"
#include "evenkeel/http/stream.h"
#include "evenkeel/notify/event_log.h"

namespace evenkeel::admin {

/// A response of server-sent events. It holds only a cursor in the event log, so slow readers cost nothing.
class EventStream {
public:
    static bool is_wanted_by(const http::RequestHead& head);
    /// The last event that the client has had.
    static Result<std::uint64_t> start_for(const http::RequestHead& head, const notify::EventLog& events);

    /// Sends the head.
    EventStream(event::Loop& loop, http::ClientStream& client, const notify::EventLog& events,
                std::uint64_t start);

private:
    void send_new_events();

    event::Loop& loop_;
    http::ClientStream& client_;
    const notify::EventLog& events_;
    std::uint64_t cursor_;
    Duration next_keep_alive_{};
    event::Timer timer_;
};

}  // namespace evenkeel::admin
