#pragma once

#include <functional>

#include "evenkeel/base/hash.h"
#include "evenkeel/cluster/messages.h"

namespace evenkeel::cluster {

/// Keeps a node's state overrides and the bucket's equal. It is pure: requests leave through `send`, and time
/// is an argument. For each key that may differ, it reads the key, writes it by compare-and-set on the
/// revision that it read, and reads it again. A pending override is numbered above the stored one, so the
/// override that JetStream stores last wins. Subscribers also receive writes that JetStream refuses, and
/// without revisions, so nodes merge what they receive by history and serial.
class Replicator {
public:
    Replicator(std::string node, state::Overrides& overrides, std::function<void(Request)> send);

    /// An operator has just set the state of `id` on this node.
    void on_set(const std::string& id, Duration now);
    /// `is_stored` if it was read from the bucket, and not received through the subscription.
    void on_override(const Override& theirs, bool is_stored);
    void on_heartbeat(const Heartbeat& heartbeat, Duration now);
    void on_reply(const Reply& reply);
    void on_connection_change();
    /// Between these, pass each override of a snapshot of the bucket to `on_override`.
    void begin_snapshot();
    void end_snapshot();
    /// Sends the requests that are due.
    void poll(Duration now);

    /// Whether it has had a snapshot on this connection.
    bool is_caught_up() const { return is_caught_up_; }
    bool is_idle() const { return syncs_.empty(); }
    std::uint64_t highest_serial() const { return highest_serial_; }
    /// Whether the overrides have changed since the last call.
    bool take_change() { return std::exchange(has_changed_, false); }

private:
    /// The work on a key whose stored value may differ from ours.
    struct Sync {
        std::string id;
        std::optional<Duration> retry_at = {};  ///< Unset until its read has been sent.
    };

    void merge(const std::string& id, const state::StateOverride& theirs, bool is_stored);
    /// Gives the override a new serial, above all that are known.
    void make_pending(const std::string& id);
    void start_sync(const std::string& id) { syncs_[stable_hash(id)] = {id}; }

    std::string node_;
    std::map<std::string, state::StateOverride>& states_;
    std::function<void(Request)> send_;
    std::map<std::uint64_t, Sync> syncs_;  ///< By the ticket of their requests.
    std::uint64_t highest_serial_;
    std::string last_set_;  ///< The ID whose state was last set on this node.
    Duration repeat_at_{};
    Duration repeat_until_{};
    bool is_caught_up_ = false;
    bool has_broadcast_ = false;  ///< On this connection.
    bool has_changed_ = false;
};

}  // namespace evenkeel::cluster
