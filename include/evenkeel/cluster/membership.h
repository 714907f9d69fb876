#pragma once

#include <unordered_map>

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
        Duration seen_at{};
        int mismatches = 0;      ///< Heartbeats in a row whose digests differed from ours.
        Duration mismatch_at{};  ///< When the last of those came.
        bool is_live = false;
    };

    /// Whether there is room for a node, or it is known.
    bool admits(const std::string& node) const { return peers_.size() < most_nodes || peers_.contains(node); }

    /// Returns whether the heartbeat is from a process that was not live before.
    bool on_heartbeat(const Heartbeat& heartbeat, std::uint64_t own_overrides_digest, Duration now);
    void on_view(ViewPart part, Duration now);
    /// A node that is new is not live: it may have left its keys in the bucket long ago.
    Peer& add(const std::string& node, Duration now);

    /// Returns the nodes that have just fallen silent.
    std::vector<std::string> expire(Duration now);
    /// Returns those that have been silent since before `time`.
    std::vector<std::string> forget_silent_since(Duration time);

    /// Whether some node's heartbeats show that a message was lost. It then starts counting again.
    bool take_mismatch();
    /// Whether the votes have changed since the last call.
    bool take_change() { return std::exchange(has_changed_, false); }

    /// Without `needed_percent`.
    health::Votes votes_on(const std::string& id) const;
    /// The backends on which the live nodes, and the one that has `own`, do not all agree. Sorted.
    std::vector<std::string> disputed(const View& own) const;

    const std::map<std::string, Peer>& peers() const { return peers_; }

private:
    void set_live(Peer& peer, bool is_live);
    void count(const Shard& shard, int sign);

    std::map<std::string, Peer> peers_;
    std::unordered_map<std::string, health::Votes> votes_;
    bool has_changed_ = false;
};

}  // namespace evenkeel::cluster
