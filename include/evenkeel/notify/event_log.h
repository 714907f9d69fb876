#pragma once

#include <cstdint>
#include <deque>
#include <optional>
#include <string>
#include <vector>

#include "evenkeel/base/guarded.h"
#include "evenkeel/base/time.h"

namespace evenkeel::notify {

/// A backend became healthy or stopped being so, or an operator gave it another state.
struct Event {
    std::uint64_t seq = 0;
    WallTime time;
    std::string id;
    std::string url;
    std::string upstream;
    std::vector<std::string> routes;
    bool healthy = false;
    std::string reason;
    std::string state = {};  ///< The operator's. Empty for a change of health.

    /// On one line, as the API and webhooks give it.
    std::string to_json() const;
};

/// The latest events, oldest first, for any thread but a worker.
class EventLog {
public:
    static constexpr std::size_t kept = 1000;

    /// Gives it the next number.
    void add(Event event);

    /// Before any is added.
    void restore(const std::vector<Event>& earlier);

    /// From `hold` on, the next numbers are another process's to give out, unless `release` takes them back.
    void hold();
    void release();

    std::vector<Event> after(std::uint64_t seq, std::size_t most = kept) const;
    /// 0 before the first.
    std::uint64_t last_seq() const;

private:
    struct Ring {
        void add(Event event);

        std::deque<Event> events;
        std::optional<std::deque<Event>> held;
    };

    Guarded<Ring> ring_;
};

}  // namespace evenkeel::notify
