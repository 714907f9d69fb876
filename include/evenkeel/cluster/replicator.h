#pragma once

#include <functional>

#include "evenkeel/base/hash.h"
#include "evenkeel/cluster/messages.h"

namespace evenkeel::cluster {

/// Keeps a node's overrides of one topic and the bucket's equal. It is pure: requests leave through `send`,
/// and time is an argument. For each key that may differ, it reads the key, writes it by compare-and-set on
/// the revision that it read, and reads it again. A pending override is numbered above the stored one, so the
/// override that JetStream stores last wins. Subscribers also receive writes that JetStream refuses, and
/// without revisions, so nodes merge what they receive by history and serial.
class Replicator {
public:
    Replicator(std::string node, state::OverridesById& overrides, std::function<void(Request)> send,
               Topic topic = Topic::states);

    /// An operator has just set the override of `id` on this node.
    void on_set(const std::string& id, Duration now);
    /// `is_stored` if it was read from the bucket, and not received through the subscription.
    void on_override(const Override& theirs, bool is_stored);
    void on_heartbeat(const Heartbeat& heartbeat, Duration now);
    void on_reply(const Reply& reply);
    void on_connection_change();
    /// Between these, pass each override of a snapshot of the bucket to `on_override`.
    void begin_snapshot();
    void end_snapshot();
    /// Drops an override that nothing needs any more.
    void forget(const std::string& id);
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
    std::uint64_t ticket_of(const std::string& id) const {
        return stable_hash(id, static_cast<std::uint64_t>(topic_) << 32);
    }
    void start_sync(const std::string& id) { syncs_[ticket_of(id)] = {id}; }
    Item item_of(const std::string& id) const { return encode(Override{id, overrides_.at(id), topic_}); }

    std::string node_;
    Topic topic_;
    state::OverridesById& overrides_;
    std::function<void(Request)> send_;
    std::map<std::uint64_t, Sync> syncs_;  ///< By the ticket of their requests.
    std::uint64_t highest_serial_;
    std::string last_set_;  ///< The ID whose override was last set on this node.
    Duration repeat_at_{};
    Duration repeat_until_{};
    bool is_caught_up_ = false;
    bool has_broadcast_ = false;  ///< On this connection.
    bool has_changed_ = false;
};

}  // namespace evenkeel::cluster
