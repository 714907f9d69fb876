#pragma once

#include <functional>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include "evenkeel/base/address.h"
#include "evenkeel/event/timer.h"

namespace evenkeel::dns {

/// Looks host names up with the system's resolver, on threads of its own, and keeps the answers for one loop.
/// A failed lookup leaves the last answer standing, and is tried again until it works.
class Resolver {
public:
    /// `on_answer` is called after each lookup; `changed` says whether the name's addresses did.
    Resolver(event::Loop& loop, std::function<void(bool changed)> on_answer);
    ~Resolver();

    /// Looks all of `names` up afresh, and forgets any others.
    void track(const std::set<std::string>& names);

    /// Adds to what counts as the last answer for `name`.
    void remember(const std::string& name, const IpAddress& address);

    bool is_busy() const;

    /// IPv4 addresses if it has any, else IPv6. Empty until a lookup has worked.
    std::vector<IpAddress> addresses_of(const std::string& name) const;

private:
    struct Queue;
    struct Entry {
        std::vector<IpAddress> addresses;
        bool is_pending = false;
        bool has_failed = false;
    };

    void look_up(const std::string& name, Entry& entry);
    void take_answer(const std::string& name, const Result<std::vector<IpAddress>>& answer);
    void retry_failed();

    std::function<void(bool)> on_answer_;
    std::shared_ptr<Queue> queue_;
    std::map<std::string, Entry> entries_;
    event::Timer retry_timer_;
};

}  // namespace evenkeel::dns
