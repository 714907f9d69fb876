#pragma once

#include <cstdint>
#include <deque>
#include <optional>
#include <string>
#include <vector>

#include "evenkeel/base/guarded.h"
#include "evenkeel/base/time.h"

/// Tells the outside world of changes to backends.
///
/// Checkers add health events to the `EventLog`, and the controller adds operators' changes. The log numbers
/// them and keeps the latest. Each reader (the API's event stream, a webhook, the state file) has only a
/// cursor into the log, so a slow reader delays no one.
namespace evenkeel::notify {

/// A backend became healthy or stopped being so, its share fell or came back, or an operator gave it another
/// state.
struct Event {
    std::uint64_t seq = 0;
    WallTime time;
    std::string id;
    std::string url;
    std::string upstream;
    std::vector<std::string> routes;
    bool healthy = false;
    std::string reason;
    std::string state = {};       ///< The operator's. Empty for other changes.
    std::string impairment = {};  ///< Its name. Empty unless the share has changed.
    double share = 1;

    /// One line of JSON, as the API and webhooks give it.
    std::string to_json() const;
};

/// The latest events, oldest first, for any thread but a worker.
class EventLog {
public:
    static constexpr std::size_t kept = 1000;

    /// Gives the event the next sequence number.
    void add(Event event);

    /// Call it before the first `add`.
    void restore(const std::vector<Event>& earlier);

    /// During an upgrade the next sequence numbers belong to the new process, so `hold` keeps new events out
    /// of the log. If the upgrade fails, `release` adds them.
    void hold();
    void release();

    std::vector<Event> after(std::uint64_t seq, std::size_t most = kept) const;
    /// 0 before the first event.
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
