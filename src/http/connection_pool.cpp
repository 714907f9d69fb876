#include "evenkeel/http/connection_pool.h"

#include "backend_connection.h"
#include "evenkeel/base/text.h"
#include "http2_backend.h"

namespace evenkeel::http {

namespace {

constexpr std::size_t field_overhead = 32;  // RFC 9113, 6.5.2

}  // namespace

std::size_t size_in_http2(std::span<const Field> fields) {
    std::size_t size = 0;
    for (const Field& field : fields) size += field.name.size() + field.value.size() + field_overhead;
    return size;
}

HeadSize::HeadSize(const RequestHead& head) {
    // nginx allows 8 KiB in a field, and until 1.19 allowed half of that.
    constexpr std::size_t usual_field = 4096;
    constexpr std::size_t usual_total = 8192;
    // The most that a stream adds. `:authority` takes the place of Host.
    constexpr std::size_t added = std::string_view(":method:path/:schemehttps:authoritytetrailers").size() -
                                  std::string_view("host").size() + 4 * field_overhead;
    total = added + head.method.size() + head.target.size() + size_in_http2(head.fields);
    is_unusual = total > usual_total || head.target.size() > usual_field ||
                 std::ranges::any_of(head.fields, [](const Field& field) {
                     return std::max(field.name.size(), field.value.size()) > usual_field ||
                            equals_ignoring_case(field.name, "trailer");
                 });
}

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

BackendStream* ConnectionPool::reuse_http1(BackendEvents& events, std::size_t max_header_bytes) {
    return idle_.empty() ? nullptr : &idle_.back().open_stream(events, max_header_bytes);
}

std::optional<std::size_t> ConnectionPool::announced_head_limit() {
    const Http2Backend* with_settings =
        shared_.find([](const Http2Backend& connection) { return connection.has_settings(); });
    return with_settings == nullptr ? std::nullopt : with_settings->head_limit();
}

bool ConnectionPool::refuses(HeadSize size) {
    return size.total > announced_head_limit().value_or(SIZE_MAX);
}

BackendStream* ConnectionPool::reuse_http2(HeadSize size, BackendEvents& events,
                                           std::size_t max_header_bytes) {
    const bool isolates = must_isolate(size);
    Http2Backend* with_room = shared_.find([&](const Http2Backend& connection) {
        return connection.isolates() == isolates && connection.has_room();
    });
    return with_room == nullptr ? nullptr : &with_room->open_stream(events, max_header_bytes);
}

BackendStream& ConnectionPool::dial_http2(event::Loop& loop, const net::Destination& destination,
                                          Duration keep_for, HeadSize size, BackendEvents& events,
                                          std::size_t max_header_bytes) {
    auto* connection =
        new Http2Backend(loop, destination, keep_for,
                         shared_.empty() ? Http2Backend::usual_stream_limit : shared_.back().stream_limit(),
                         must_isolate(size));
    shared_.push_back(*connection);
    return connection->open_stream(events, max_header_bytes);
}

void ConnectionPool::clear() {
    while (!idle_.empty()) idle_.back().discard();
    while (!shared_.empty()) shared_.back().retire();
}

}  // namespace evenkeel::http
