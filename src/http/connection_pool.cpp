#include "evenkeel/http/connection_pool.h"

#include "backend_connection.h"
#include "http2_backend.h"

namespace evenkeel::http {

BackendStream& dial(event::Loop& loop, const net::Destination& destination, config::HttpVersion version,
                    BackendEvents& events, std::size_t max_header_bytes) {
    if (version == config::HttpVersion::http2)
        return (new Http2Backend(loop, destination, 0s))->open_stream(events, max_header_bytes);
    return (new BackendConnection(loop, destination))->open_stream(events, max_header_bytes);
}

std::optional<Duration> ConnectionPool::idle_since() {
    return idle_.empty() ? std::nullopt : std::optional(idle_.back().idle_since());
}

void ConnectionPool::close_longest_idle() {
    if (!idle_.empty()) idle_.front().discard();
}

BackendStream* ConnectionPool::reuse(BackendEvents& events, std::size_t max_header_bytes) {
    if (!idle_.empty()) return &idle_.back().open_stream(events, max_header_bytes);
    Http2Backend* roomy = shared_.find([](const Http2Backend& connection) { return connection.has_room(); });
    return roomy == nullptr ? nullptr : &roomy->open_stream(events, max_header_bytes);
}

BackendStream& ConnectionPool::dial_http2(event::Loop& loop, const net::Destination& destination,
                                          Duration keep_for, BackendEvents& events,
                                          std::size_t max_header_bytes) {
    auto* connection =
        new Http2Backend(loop, destination, keep_for,
                         shared_.empty() ? Http2Backend::usual_stream_limit : shared_.back().stream_limit());
    shared_.push_back(*connection);
    return connection->open_stream(events, max_header_bytes);
}

void ConnectionPool::clear() {
    while (!idle_.empty()) idle_.back().discard();
    while (!shared_.empty()) shared_.back().retire();
}

}  // namespace evenkeel::http
