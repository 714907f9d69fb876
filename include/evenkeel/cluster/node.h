#pragma once

#include <set>

#include "evenkeel/cluster/membership.h"
#include "evenkeel/cluster/replicator.h"
#include "evenkeel/config/cluster.h"
#include "evenkeel/event/thread.h"
#include "evenkeel/event/timer.h"

/// Nodes share one NATS key-value bucket. `NatsClient`, on its own thread, passes what arrives to `Node`, on
/// the main thread. `Node` decodes it: heartbeats and views go to `Membership`, which counts the votes, and
/// overrides and added backends each go to a `Replicator`, which decides what to keep and what to write. The
/// other way, `Node` sends its heartbeats, the shards of its view that change, and the replicators' requests.
namespace evenkeel::cluster {

class NatsClient;
struct NatsEvents;
/// It outlives nodes, so that a reload never waits for a server.
using NatsThread = event::Thread<NatsClient>;

/// This balancer's part in a cluster. It lasts while `[cluster]` stays the same.
class Node : public std::enable_shared_from_this<Node> {
public:
    struct Counts {
        std::uint64_t messages_in = 0;
        std::uint64_t messages_out = 0;
        std::uint64_t bytes_in = 0;
        std::uint64_t bytes_out = 0;
        std::uint64_t rejected = 0;
    };

    /// Starts `nats` if it is null. `on_change` follows each change to `states`, `additions` or the votes.
    Node(event::Loop& loop, std::shared_ptr<NatsThread>& nats, config::Cluster settings,
         state::OverridesById& states, state::Additions& additions, std::function<void()> on_change);
    ~Node();

    void join();
    /// The others stop counting this node at once. Not for an upgrade, whose next process keeps the name.
    void leave();
    void publish_view(const upstream::Upstreams& upstreams, const std::string& config_hash);
    void publish_override(const std::string& id, Topic topic);
    /// Whether the cluster has changed the additions since the last call.
    bool take_new_additions() { return std::exchange(has_new_additions_, false); }

    /// False while all the other nodes are being found or lost. A partial count could give a verdict that
    /// neither this node nor the cluster holds, so the last count should stand meanwhile.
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
    void on_events(const NatsEvents& events);
    void on_item(const Item& item, bool is_stored);
    void on_snapshot(const std::vector<Item>& items);
    void report(const std::string& problem);
    Item heartbeat(bool is_last) const;
    void send_heartbeat();
    void send(Request request);
    void tick();
    void forget_old_removals();
    Replicator& replicator_for(Topic topic) { return replicators_.at(static_cast<std::size_t>(topic)); }
    void fetch_if_due(Duration now);
    bool counts_everyone() const;

    event::Loop& loop_;
    NatsThread& nats_;
    const config::Cluster settings_;
    const state::OverridesById& states_;
    const state::Additions& additions_;
    std::function<void()> on_change_;
    const std::uint64_t run_ = Random::unpredictable().next();
    std::string config_hash_;  ///< Empty until the balancer serves.
    View view_;
    Membership membership_;
    std::array<Replicator, 2> replicators_;                ///< By topic.
    std::map<std::size_t, std::uint64_t> unacked_shards_;  ///< The ticket of each, or 0 before it is sent.
    std::uint64_t last_ticket_ = 0;
    /// Set during a fetch: the keys for which a message newer than its snapshot has arrived.
    std::optional<std::set<std::string>> newer_keys_;
    std::vector<std::string> to_purge_;
    std::optional<Duration> fetch_at_;
    Duration connected_at_{};
    Duration resend_at_{};
    Duration waiting_since_{};  ///< For a reply from JetStream.
    std::string problem_;
    bool is_connected_ = false;
    bool has_read_bucket_ = false;
    bool has_changed_ = false;
    bool has_new_additions_ = false;
    bool has_full_count_ = false;
    Counts counts_;
    event::Timer heartbeat_timer_{loop_, event::Callback::to<&Node::send_heartbeat>(this)};
    event::Timer removal_timer_{loop_, event::Callback::to<&Node::forget_old_removals>(this)};
    event::Timer tick_timer_{loop_, event::Callback::to<&Node::tick>(this)};
};

}  // namespace evenkeel::cluster
