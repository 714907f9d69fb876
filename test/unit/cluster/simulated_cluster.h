#pragma once

#include <memory>

#include "evenkeel/cluster/membership.h"
#include "evenkeel/cluster/replicator.h"

namespace evenkeel::cluster {

/// Nodes, a network and JetStream, in virtual time and repeatable from a seed. A node is a `Replicator` with
/// the heartbeats and fetches that `Node` adds, or a model of the first release.
class SimulatedCluster {
public:
    /// The chance of each, for every hop of a message.
    struct Faults {
        double lost = 0;
        double late = 0;
        double repeated = 0;
    };

    /// The last `released` of the nodes run the first release.
    SimulatedCluster(std::uint64_t seed, std::size_t nodes, std::size_t released = 0);

    void run_for(Duration duration);
    /// Ends all faults and outages, and runs until the nodes have had time to agree.
    void heal();

    /// Returns the override's ID.
    std::uint64_t set(std::size_t node, const std::string& id, upstream::OperatorState state);
    void set_connected(std::size_t node, bool is_connected);
    /// From the state file as it was when it was last written, which may be a while ago.
    void restart(std::size_t node);
    void restart_without_state_file(std::size_t node);
    /// Revisions start again from 1.
    void lose_bucket();

    const state::Overrides& overrides(std::size_t node) const { return nodes_.at(node)->overrides; }
    std::optional<state::StateOverride> stored(const std::string& id) const;
    std::size_t size() const { return nodes_.size(); }
    std::size_t requests() const { return requests_; }

    Random random;
    Faults faults;
    bool has_leader = true;
    bool drops_replies = false;
    /// As NATS 2.9.10 does: the revision is checked some time before the write is applied.
    bool accepts_racing_writes = false;

private:
    struct Member {
        std::string name;
        bool is_released = false;
        state::Overrides overrides;
        state::Overrides state_file;
        std::optional<Replicator> replicator;
        Membership membership;
        bool is_connected = false;
        int session = 0;
        std::optional<Duration> fetch_at;
        Duration idle_at{};

        // What the first release has in place of a replicator.
        bool has_snapshot = false;
        std::uint64_t highest_serial = 0;
        std::map<std::string, bool> unacked;  ///< By ID: whether the override is new, and not being restored.
    };

    struct Entry {
        std::uint64_t revision = 0;
        Item item;
        Override decoded;
    };

    void step(Member& member, bool is_whole_second);
    void transmit(const std::function<void()>& arrive);
    void deliver(Member& member, int session, const std::function<void()>& arrive);
    void send(Member& from, const Request& request);
    void serve(Member& from, int session, const Request& request);
    void send_heartbeat(Member& from);
    void fetch(Member& member);
    void on_snapshot(Member& member, const std::map<std::string, Entry>& snapshot);
    void on_override(Member& member, const Override& theirs, bool is_stored);
    void put_as_released(Member& member, const std::string& id, bool is_new);

    std::vector<std::unique_ptr<Member>> nodes_;
    std::multimap<Duration, std::function<void()>> events_;
    std::optional<std::map<std::string, Entry>> bucket_;
    std::uint64_t last_revision_ = 0;
    std::size_t requests_ = 0;
    Duration now_{};
};

}  // namespace evenkeel::cluster
