#include "evenkeel/monitor/events.h"

#include <fmt/core.h>

#include "evenkeel/base/text.h"

namespace evenkeel::monitor {

std::string Event::to_json() const {
    std::vector<std::string> names(routes.size());
    std::ranges::transform(routes, names.begin(), quoted_string);
    const std::string change = state.empty() ? fmt::format(R"("healthy":{},"previous":{})", healthy, !healthy)
                                             : R"("state":)" + quoted_string(state);
    return fmt::format(
        R"({{"seq":{},"timestamp":"{}","type":"{}","id":{},"url":{},"upstream":{},"routes":[{}],{},"reason":{}}})",
        seq, format_timestamp(time), state.empty() ? "health" : "state", quoted_string(id),
        quoted_string(url), quoted_string(upstream), join(names, ","), change, quoted_string(reason));
}

void Events::add(Event event) {
    events_.with([&](std::deque<Event>& events) {
        event.seq = events.empty() ? 1 : events.back().seq + 1;
        events.push_back(std::move(event));
        if (events.size() > kept) events.pop_front();
    });
}

void Events::restore(const std::vector<Event>& earlier) {
    events_.with([&](std::deque<Event>& events) { events.assign(earlier.begin(), earlier.end()); });
}

std::vector<Event> Events::after(std::uint64_t seq, std::size_t most) const {
    return events_.with([&](const std::deque<Event>& events) {
        const auto first = std::ranges::upper_bound(events, seq, {}, &Event::seq);
        return std::vector(first, first + std::min(events.end() - first, static_cast<std::ptrdiff_t>(most)));
    });
}

std::uint64_t Events::last_seq() const {
    return events_.with(
        [](const std::deque<Event>& events) { return events.empty() ? 0 : events.back().seq; });
}

}  // namespace evenkeel::monitor
