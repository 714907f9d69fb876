#include "evenkeel/notify/event_log.h"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "evenkeel/base/text.h"

namespace evenkeel::notify {

std::string Event::to_json() const {
    std::vector<std::string> names(routes.size());
    std::ranges::transform(routes, names.begin(), quoted_string);
    std::string_view type = "health";
    std::string change = fmt::format(R"("healthy":{},"previous":{})", healthy, !healthy);
    if (!state.empty()) {
        type = "state";
        change = R"("state":)" + quoted_string(state);
    } else if (!impairment.empty()) {
        type = "share";
        change = fmt::format(R"("healthy":true,"previous":true,"impairment":{},"share":{:.3g})",
                             quoted_string(impairment), share);
    }
    return fmt::format(
        R"({{"seq":{},"timestamp":"{}","type":"{}","id":{},"url":{},"upstream":{},"routes":[{}],{},"reason":{}}})",
        seq, format_timestamp(time), type, quoted_string(id), quoted_string(url), quoted_string(upstream),
        join(names, ","), change, quoted_string(reason));
}

void EventLog::Ring::add(Event event) {
    std::deque<Event>& list = held ? *held : events;
    event.seq = list.empty() ? 1 : list.back().seq + 1;
    list.push_back(std::move(event));
    if (list.size() > kept) list.pop_front();
}

void EventLog::add(Event event) {
    ring_.with([&](Ring& ring) { ring.add(std::move(event)); });
}

void EventLog::restore(const std::vector<Event>& earlier) {
    ring_.with([&](Ring& ring) { ring.events.assign(earlier.begin(), earlier.end()); });
}

void EventLog::hold() {
    ring_.with([](Ring& ring) { ring.held.emplace(); });
}

void EventLog::release() {
    ring_.with([](Ring& ring) {
        for (Event& event : std::exchange(ring.held, std::nullopt).value_or(std::deque<Event>()))
            ring.add(std::move(event));
    });
}

std::vector<Event> EventLog::after(std::uint64_t seq, std::size_t most) const {
    return ring_.with([&](const Ring& ring) {
        const auto first = std::ranges::upper_bound(ring.events, seq, {}, &Event::seq);
        return std::vector(first,
                           first + std::min(ring.events.end() - first, static_cast<std::ptrdiff_t>(most)));
    });
}

std::uint64_t EventLog::last_seq() const {
    return ring_.with([](const Ring& ring) { return ring.events.empty() ? 0 : ring.events.back().seq; });
}

}  // namespace evenkeel::notify
