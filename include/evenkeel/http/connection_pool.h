#pragma once

#include "evenkeel/base/list.h"
#include "evenkeel/http/stream.h"
#include "evenkeel/net/connection.h"

namespace evenkeel::http {

/// For answers to our own requests, which no listener's `max_header_bytes` covers.
inline constexpr std::size_t largest_own_head = 65536;

class BackendConnection;
class Http2Backend;

std::size_t size_in_http2(std::span<const Field> fields);

/// The size of a request's head, as HTTP/2 counts it.
struct HeadSize {
    explicit HeadSize(const RequestHead& head);

    std::size_t total = 0;
    /// Servers that announce no limit have one all the same, and may end the connection when it is passed.
    /// nginx does that for any trailers too, so announcing them is unusual.
    bool is_unusual = false;
};

/// Opens a stream on a new connection of its own. The stream lives until it is released or discarded.
BackendStream& dial(event::Loop& loop, const net::Destination& destination, config::HttpVersion version,
                    BackendEvents& events, std::size_t max_header_bytes);

/// Connections to one backend that can take a request, on one loop: idle HTTP/1 ones, and HTTP/2 ones.
class ConnectionPool {
public:
    ~ConnectionPool() { clear(); }

    /// Opens a stream on the HTTP/1 connection used last, which is the least likely to be stale. Null if
    /// there is none.
    BackendStream* reuse_http1(BackendEvents& events, std::size_t max_header_bytes);

    /// The running time since which the connection that `reuse_http1` would take has been idle.
    std::optional<Duration> idle_since();
    /// Keeps the pool from growing when a new connection is opened beside idle ones.
    void close_longest_idle();

    /// Whether the HTTP/2 backend has announced a smaller limit.
    bool refuses(HeadSize size);
    /// Opens a stream on an HTTP/2 connection that has room. Null if there is none. An unusual head gets a
    /// connection to itself, unless the backend has announced a limit that allows it.
    BackendStream* reuse_http2(HeadSize size, BackendEvents& events, std::size_t max_header_bytes);
    /// Like `dial`, but other streams can join at once. It closes after `keep_for` without any.
    BackendStream& dial_http2(event::Loop& loop, const net::Destination& destination, Duration keep_for,
                              HeadSize size, BackendEvents& events, std::size_t max_header_bytes);

    bool empty() const { return idle_.empty() && shared_.empty(); }
    /// Streams in progress go on.
    void clear();

private:
    friend class BackendConnection;

    std::optional<std::size_t> announced_head_limit();
    bool must_isolate(HeadSize size) { return size.is_unusual && !announced_head_limit(); }

    List<BackendConnection> idle_;
    List<Http2Backend> shared_;
};

}  // namespace evenkeel::http
