#pragma once

#include <map>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include "evenkeel/config/webhook.h"
#include "evenkeel/discovery/resolver.h"
#include "evenkeel/notify/event_log.h"

namespace evenkeel::notify {

/// Posts each health event to every webhook, in order and at least once. The kept events are the queue: a
/// webhook only has a place among them. It lives on the main thread.
class Webhooks {
public:
    /// The last event that each has had, by a digest of its URL.
    using Cursors = std::map<std::string, std::uint64_t>;

    struct Counts {
        std::uint64_t delivered = 0;
        std::uint64_t failed_tries = 0;
        std::uint64_t dropped = 0;
    };

    Webhooks(event::Loop& loop, const EventLog& events, const discovery::Resolver& resolver);
    ~Webhooks();

    /// The names that the resolver must track for these.
    static std::set<std::string> host_names(const std::vector<config::Webhook>& settings);

    /// One that stays keeps its place, or the one in `inherited`. A new one begins with the next event, or
    /// with what one that it replaces was owed. Nothing is sent before `deliver`.
    void configure(const std::vector<config::Webhook>& settings, const Cursors& inherited = {});

    /// There may be new events.
    void deliver();

    bool is_posting() const;
    Cursors cursors() const;
    const Counts& counts() const { return counts_; }

private:
    class Sender;

    event::Loop& loop_;
    const EventLog& events_;
    const discovery::Resolver& resolver_;
    std::map<std::string, std::unique_ptr<Sender>> senders_;
    Counts counts_;
};

}  // namespace evenkeel::notify
