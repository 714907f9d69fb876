#include "event_stream.h"

#include <fmt/core.h>

#include "evenkeel/base/text.h"
#include "evenkeel/route/request.h"

namespace evenkeel::admin {
namespace {

constexpr Duration look_period = 50ms;
/// It keeps proxies from timing out, and shows us a client that has gone.
constexpr Duration sign_of_life_period = 5s;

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
    return *seq > events.last_seq() ? 0 : *seq;  // It is from before a restart.
}

EventStream::EventStream(event::Loop& loop, http::ClientStream& client, const notify::EventLog& events,
                         std::uint64_t start)
    : loop_(loop),
      client_(client),
      events_(events),
      place_(start),
      timer_(loop, event::Callback::to<&EventStream::send_news>(this)) {
    http::ResponseHead head{{}, 200, "OK"};
    head.framing = http::Framing::chunked;
    head.fields = {{"Content-Type", "text/event-stream"}, {"Cache-Control", "no-store"}};
    client.send_head(head);
    send_news();
}

void EventStream::send_news() {
    timer_.expire_in(look_period);
    if (client_.is_congested()) return;
    for (const notify::Event& event : events_.after(place_)) {
        client_.send_body(fmt::format("id: {}\ndata: {}\n\n", event.seq, event.to_json()));
        place_ = event.seq;
    }
    if (loop_.running_time() < next_sign_of_life_) return;
    client_.send_body(":\n\n");
    next_sign_of_life_ = loop_.running_time() + sign_of_life_period;
}

}  // namespace evenkeel::admin
