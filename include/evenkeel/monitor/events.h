#pragma once

#include <cstdint>
#include <deque>
#include <string>
#include <vector>

#include "evenkeel/base/guarded.h"
#include "evenkeel/base/time.h"

namespace evenkeel::monitor {

/// A backend became healthy, or stopped being so.
struct Event {
    std::uint64_t seq = 0;
    WallTime time;
    std::string id;
    std::string url;
    std::string upstream;
    std::vector<std::string> routes;
    bool healthy = false;
    std::string reason;
};

/// The latest events, oldest first, for any thread but a worker.
class Events {
public:
    static constexpr std::size_t kept = 1000;

    /// Gives it the next number.
    void add(Event event) {
        events_.with([&](std::deque<Event>& events) {
            event.seq = events.empty() ? 1 : events.back().seq + 1;
            events.push_back(std::move(event));
            if (events.size() > kept) events.pop_front();
        });
    }

    /// Before any is added.
    void restore(const std::vector<Event>& earlier) {
        events_.with([&](std::deque<Event>& events) { events.assign(earlier.begin(), earlier.end()); });
    }

    std::deque<Event> all() const {
        return events_.with([](const std::deque<Event>& events) { return events; });
    }

private:
    Guarded<std::deque<Event>> events_;
};

}  // namespace evenkeel::monitor
