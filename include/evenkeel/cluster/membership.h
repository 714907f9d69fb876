#pragma once

#include <map>
#include <string>
#include <unordered_map>
#include <vector>

#include "evenkeel/cluster/messages.h"

namespace evenkeel::cluster {

/// The other nodes, and the votes of those that are live. It is pure, and trusts no clock but the caller's: a
/// node is live while its heartbeats keep arriving.
class Membership {
public:
    static constexpr std::size_t most_nodes = 1000;

    struct Peer {
        Heartbeat heartbeat;
        View view;
        std::uint64_t view_digest = 0;
        Duration heard_at{};
        int beats_out_of_step = 0;  ///< In a row, whose digests were not those of what we hold.
        Duration out_of_step_at{};  ///< When the last of those came.
        bool is_live = false;
    };

    /// Whether there is room for a node, or it is known.
    bool admits(const std::string& node) const { return peers_.size() < most_nodes || peers_.contains(node); }

    /// Returns whether it is from a process that was not live before.
    bool hear(const Heartbeat& heartbeat, std::uint64_t own_overrides_digest, Duration now);
    void hear(ViewPart part, Duration now);
    /// It has left keys behind, but may be long gone.
    void note(const std::string& node, Duration now) { peer_named(node, now); }

    /// Returns the nodes that have just fallen silent.
    std::vector<std::string> expire(Duration now);
    /// Returns those that have been silent since before `time`.
    std::vector<std::string> forget_silent_since(Duration time);

    /// Whether some node's heartbeats show that a message was lost. It then starts counting again.
    bool take_doubt();
    /// Whether the votes have changed since the last call.
    bool take_change() { return std::exchange(has_changed_, false); }

    /// Without `needed_percent`.
    health::Votes votes_on(const std::string& id) const;
    /// The backends on which the live nodes, and the one that has `own`, do not all agree. Sorted.
    std::vector<std::string> disputed(const View& own) const;

    const std::map<std::string, Peer>& peers() const { return peers_; }

private:
    Peer& peer_named(const std::string& node, Duration now);
    void set_live(Peer& peer, bool is_live);
    void count(const Shard& shard, int sign);

    std::map<std::string, Peer> peers_;
    std::unordered_map<std::string, health::Votes> votes_;
    bool has_changed_ = false;
};

}  // namespace evenkeel::cluster
