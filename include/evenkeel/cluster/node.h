#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <set>

#include "evenkeel/cluster/membership.h"
#include "evenkeel/config/cluster.h"
#include "evenkeel/event/thread.h"
#include "evenkeel/event/timer.h"

namespace evenkeel::cluster {

class Link;
struct News;

/// This balancer's part in a cluster, on the main thread. It lasts while `[cluster]` stays the same.
class Node : public std::enable_shared_from_this<Node> {
public:
    struct Counts {
        std::uint64_t messages_in = 0;
        std::uint64_t messages_out = 0;
        std::uint64_t bytes_in = 0;
        std::uint64_t bytes_out = 0;
        std::uint64_t rejected = 0;
    };

    /// The thread on which NATS is used. It outlives nodes, so that a reload never waits for a server.
    class NatsThread {
    public:
        NatsThread();
        ~NatsThread();

    private:
        friend Node;
        std::unique_ptr<event::Thread<Link>> thread_;
    };

    /// `overrides` gets what other nodes' operators say. `on_news` follows each change to them or to the
    /// votes.
    Node(event::Loop& loop, NatsThread& nats_thread, config::Cluster settings, upstream::Overrides& overrides,
         std::function<void()> on_news);
    ~Node();

    void join();
    /// The others stop counting it at once. Not for an upgrade, in which the next process goes on as it.
    void say_goodbye();

    /// Tells the others what has changed of these, and of the orders.
    void share(const upstream::Upstreams& upstreams, const std::string& config_hash);

    /// False while the others are being found, or lost, all at once. A count of some of them could give a
    /// verdict that neither this node nor the cluster holds, so the last one should stand meanwhile.
    bool has_full_count() const { return has_full_count_; }
    health::Votes votes_on(const upstream::Backend& backend) const;

    /// It has neither read the bucket yet, nor failed to.
    bool is_on_first_try() const { return !has_read_bucket_ && problem_.empty(); }
    bool is_connected() const { return is_connected_ && has_read_bucket_; }
    const config::Cluster& settings() const { return settings_; }
    const View& view() const { return view_; }
    const Membership& membership() const { return membership_; }
    const Counts& counts() const { return counts_; }

private:
    /// A put that has yet to be stored.
    struct PendingPut {
        Item item;
        std::uint64_t ticket = 0;
        Duration first_sent_at{};
        Duration sent_at{};
        bool is_new_order = false;  ///< Not just one that is being put back.
    };

    void take(const News& news);
    void note_connection(const Result<>& connection);
    void hear(const Item& item, bool is_live);
    void hear(const Heartbeat& heartbeat);
    void repeat_latest_order();
    void hear(const Order& order);
    void reconcile(const std::vector<Item>& stored);
    void complain(const std::string& problem);

    void replace_shard(std::size_t index, Shard shard);
    void share_overrides();
    std::uint64_t highest_serial() const;
    void beat();
    Heartbeat heartbeat() const;
    void put(Item item, bool is_new_order = false);
    void send(const Item& item, std::uint64_t ticket);
    void tick();
    bool counts_everyone() const;

    event::Loop& loop_;
    event::Thread<Link>& link_;
    const config::Cluster settings_;
    upstream::Overrides& overrides_;
    std::function<void()> on_news_;
    const std::uint64_t run_ = Random::unpredictable().next();
    std::string config_hash_;
    View view_;
    std::uint64_t view_digest_ = 0;
    Membership membership_;
    std::map<std::string, PendingPut> unstored_;
    std::optional<PendingPut> latest_order_;  ///< Of ours, while it stands.
    std::uint64_t tickets_ = 0;
    std::uint64_t highest_serial_heard_ = 0;
    std::map<std::string, std::uint64_t> announced_;  ///< Of unshared orders, the serial that each had then.
    /// Set during a fetch. These are newer than its result.
    std::optional<std::set<std::string>> heard_while_fetching_;
    std::vector<std::string> to_purge_;
    std::optional<Duration> fetch_at_;
    Duration connected_at_{};
    std::string problem_;
    bool is_connected_ = false;
    bool has_read_bucket_ = false;
    bool is_catching_up_ = false;  ///< Since it connected, no fetch has worked.
    bool has_news_ = false;
    bool has_full_count_ = false;
    Counts counts_;
    event::Timer beat_timer_;
    event::Timer tick_timer_;
};

}  // namespace evenkeel::cluster
