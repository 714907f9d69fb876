#pragma once

#include <functional>
#include <future>

#include "evenkeel/cluster/messages.h"
#include "evenkeel/config/cluster.h"
#include "evenkeel/event/timer.h"

namespace evenkeel::cluster {

/// What has happened since the last poll, in the order in which to handle it.
struct NatsEvents {
    std::optional<Result<>> connection;  ///< A connection is new, or there is none.
    std::vector<Item> items;
    std::vector<Reply> replies;
    std::optional<Result<std::vector<Item>>> snapshot;
    std::shared_ptr<const void> token;  ///< The client counts the copies, to limit unhandled events.
};

/// Keeps a connection to the cluster's bucket, on a thread where it may block. It subscribes to the bucket's
/// subjects: unlike a watcher, a subscription keeps working while JetStream elects a leader.
class NatsClient {
public:
    explicit NatsClient(event::Loop& loop) : loop_(loop) {}
    ~NatsClient();

    /// Closes any earlier connection.
    void configure(std::optional<config::Cluster> settings, std::function<void(NatsEvents)> on_events);
    /// Dropped while there is no connection.
    void send(const Request& request);
    /// Creates the bucket if there is none, purges the keys that match, and takes a snapshot. One at a time.
    void fetch(const std::vector<std::string>& to_purge);

private:
    struct Connection;

    void poll();

    event::Loop& loop_;
    std::optional<config::Cluster> settings_;
    std::function<void(NatsEvents)> on_events_;
    std::shared_ptr<Connection> connection_;  ///< Shared with the thread of a fetch.
    std::optional<std::uint64_t> session_;
    std::future<Result<std::vector<Item>>> snapshot_;
    std::shared_ptr<const void> token_ = std::make_shared<char>();
    Duration connect_at_{};
    event::Timer timer_{loop_, event::Callback::to<&NatsClient::poll>(this)};
};

}  // namespace evenkeel::cluster
