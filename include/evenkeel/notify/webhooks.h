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

/// Posts each health event to every webhook, in order and at least once. The event log is the queue, and each
/// webhook has a cursor into it. It lives on the main thread.
class Webhooks {
public:
    /// The last event delivered to each webhook, by a hash of its URL.
    using Cursors = std::map<std::string, std::uint64_t>;

    struct Counts {
        std::uint64_t delivered = 0;
        std::uint64_t failed_tries = 0;
        std::uint64_t dropped = 0;
    };

    Webhooks(event::Loop& loop, const EventLog& events, const discovery::Resolver& resolver);
    ~Webhooks();

    /// The hosts that the resolver must track for these webhooks.
    static std::set<std::string> host_names(const std::vector<config::Webhook>& settings);

    /// A webhook that stays keeps its cursor, or takes it from `inherited`. A new webhook begins with the
    /// next event, or with the undelivered events of a webhook that it replaces. Nothing is sent before
    /// `deliver`.
    void configure(const std::vector<config::Webhook>& settings, const Cursors& inherited = {});

    /// Sends any new events.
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
