#include "event_stream.h"

#include <fmt/format.h>

#include "evenkeel/base/text.h"
#include "evenkeel/route/request.h"

namespace evenkeel::admin {
namespace {

constexpr Duration poll_period = 50ms;
/// A comment line keeps proxies from timing out, and reveals a client that has gone.
constexpr Duration keep_alive_period = 5s;

}  // namespace

bool EventStream::is_wanted_by(const http::RequestHead& head) {
    return head.method == "GET" && !http::has_body(head) &&
           to_lower(route::field_of(head, "Accept")).find("text/event-stream") != std::string::npos;
}

Result<std::uint64_t> EventStream::start_for(const http::RequestHead& head, const notify::EventLog& events) {
    const std::string_view given = route::field_of(head, "Last-Event-ID");
    if (given.empty()) return events.last_seq();
    const std::optional<std::uint64_t> seq = parse_integer<std::uint64_t>(given);
    if (!seq) return Error{"Last-Event-ID must be the seq of an event, or 0 for all that are kept"};
    return *seq > events.last_seq() ? 0 : *seq;  // A future seq is from before a restart.
}

EventStream::EventStream(event::Loop& loop, http::ClientStream& client, const notify::EventLog& events,
                         std::uint64_t start)
    : loop_(loop),
      client_(client),
      events_(events),
      cursor_(start),
      timer_(loop, event::Callback::to<&EventStream::send_new_events>(this)) {
    http::ResponseHead head{{}, 200, "OK"};
    head.framing = http::Framing::chunked;
    head.fields = {{"Content-Type", "text/event-stream"}, {"Cache-Control", "no-store"}};
    client.send_head(head);
    send_new_events();
}

void EventStream::send_new_events() {
    timer_.expire_in(poll_period);
    if (client_.is_congested()) return;
    for (const notify::Event& event : events_.after(cursor_)) {
        client_.send_body(fmt::format("id: {}\ndata: {}\n\n", event.seq, event.to_json()));
        cursor_ = event.seq;
    }
    if (loop_.running_time() < next_keep_alive_) return;
    client_.send_body(":\n\n");
    next_keep_alive_ = loop_.running_time() + keep_alive_period;
}

}  // namespace evenkeel::admin
