#include "evenkeel/cluster/replicator.h"

namespace evenkeel::cluster {
namespace {

using state::StateOverride;

/// A write that expects this revision still reaches the subscribers, and needs no JetStream for that.
constexpr std::uint64_t never_stored = std::uint64_t{1} << 53;
constexpr Duration retry_period = 500ms;
/// For about this long after a server dies, a node that missed an override may fail to get a snapshot.
constexpr Duration repeat_for = 30s;

/// The first release's rule too. The state counts, since a node that lost its memory can reuse a serial.
bool outranks(const StateOverride& a, const StateOverride& b) {
    return std::tie(a.serial, a.node, a.state, a.backend) > std::tie(b.serial, b.node, b.state, b.backend);
}

}  // namespace

Replicator::Replicator(std::string node, state::OverridesById& overrides, std::function<void(Request)> send,
                       Topic topic)
    : node_(std::move(node)),
      topic_(topic),
      overrides_(overrides),
      send_(std::move(send)),
      highest_serial_(state::highest_serial_in(overrides)) {}

void Replicator::on_set(const std::string& id, Duration now) {
    make_pending(id);
    start_sync(id);
    last_set_ = id;
    repeat_at_ = now + retry_period;
    repeat_until_ = now + repeat_for;
}

void Replicator::make_pending(const std::string& id) {
    StateOverride& own = overrides_.at(id);
    syncs_.try_emplace(ticket_of(id), Sync{id});
    own.is_pending = has_changed_ = true;
    own.serial = highest_serial_ = std::min(highest_serial_ + 1, largest_serial);
    if (own.node.empty()) own.node = node_;
}

void Replicator::on_override(const Override& theirs, bool is_stored) {
    const auto& [id, value, topic] = theirs;
    merge(id, value, is_stored);
    const StateOverride& own = overrides_.at(id);
    if (own.is_pending) return;
    if (!outranks(own, value)) {
        if (is_stored) syncs_.erase(ticket_of(id));
    } else if (!is_stored && (own.node == node_ || (own.serial == value.serial && own.node == value.node))) {
        start_sync(id);  // An unconditional write may have overwritten ours. One node is enough to check.
    }
}

void Replicator::merge(const std::string& id, const StateOverride& theirs, bool is_stored) {
    StateOverride& own = overrides_[id];
    const bool is_new_serial = theirs.serial > highest_serial_;
    highest_serial_ = std::max(highest_serial_, theirs.serial);
    const bool is_numbered = !own.node.empty();
    const bool is_same = theirs.id() == own.id();
    const bool history_decides = is_numbered && !is_same && theirs.replaces(own) != own.replaces(theirs);
    bool yields = !is_numbered || outranks(theirs, own);
    if (history_decides) {
        yields = theirs.replaces(own);
    } else if (own.is_pending) {
        // The first release writes no history, so only its serial can show that it had received ours.
        const bool is_later = !is_stored && (is_caught_up_ || (has_broadcast_ && is_new_serial));
        yields = is_same ? is_stored : yields && theirs.history.empty() && is_later;
    }
    // Digests and the first release go by serials, so the winner needs the higher one.
    const bool needs_serial = yields ? outranks(own, theirs) : history_decides && outranks(theirs, own);
    has_changed_ |= yields;
    if (yields) own = theirs;
    if (needs_serial && is_numbered) make_pending(id);
}

void Replicator::on_heartbeat(const Heartbeat& heartbeat, Duration now) {
    const bool has_states = topic_ == Topic::states;
    if (has_states) highest_serial_ = std::max(highest_serial_, heartbeat.highest_serial);
    if (now < repeat_at_ || now >= repeat_until_ ||
        (has_states ? heartbeat.overrides_digest : heartbeat.additions_digest) ==
            digest_of(overrides_, topic_))
        return;
    send_({item_of(last_set_), 0, never_stored});
    repeat_at_ = now + 2 * retry_period;
}

void Replicator::on_reply(const Reply& reply) {
    if (!syncs_.contains(reply.ticket) || !is_caught_up_) return;
    const std::string id = syncs_.at(reply.ticket).id;
    // Read back: a cluster of NATS 2.9.10 can accept two writes that expect the same revision.
    if (!reply.value) return start_sync(id);

    const Result<Message> message = decode({override_key(id, topic_), *reply.value});
    const Override* stored = message ? std::get_if<Override>(&*message) : nullptr;
    if (stored != nullptr) on_override(*stored, true);
    if (!syncs_.contains(reply.ticket)) return;
    StateOverride& own = overrides_.at(id);
    if (stored != nullptr && !stored->value.replaces(own)) own.add_to_history(stored->value);
    if (stored != nullptr && !outranks(own, stored->value)) make_pending(id);
    send_({item_of(id), reply.ticket, reply.revision});
}

void Replicator::on_connection_change() {
    is_caught_up_ = has_broadcast_ = false;
    for (auto& [ticket, sync] : syncs_) sync.retry_at.reset();
}

void Replicator::begin_snapshot() {
    for (const auto& [id, own] : overrides_) syncs_.try_emplace(ticket_of(id), Sync{id});
}

/// A name and its addresses have keys of their own, and only serials order overrides across keys. So
/// overrides that waited are numbered above the whole snapshot, in the order in which they were set.
void Replicator::end_snapshot() {
    if (std::exchange(is_caught_up_, true)) return;
    std::multimap<std::uint64_t, std::string> waiting;
    for (const auto& [id, own] : overrides_) {
        if (own.is_pending || own.node.empty()) waiting.emplace(own.serial, id);
    }
    for (const auto& [serial, id] : waiting) make_pending(id);
}

void Replicator::forget(const std::string& id) {
    syncs_.erase(ticket_of(id));
    if (id == last_set_) repeat_until_ = {};
    overrides_.erase(id);
    has_changed_ = true;
}

void Replicator::poll(Duration now) {
    for (auto& [ticket, sync] : syncs_) {
        if (sync.retry_at && now < *sync.retry_at) continue;
        // JetStream may be electing a leader, which takes seconds.
        if (sync.retry_at) send_({item_of(sync.id), 0, never_stored});
        has_broadcast_ |= sync.retry_at.has_value();
        if (is_caught_up_) send_({{override_key(sync.id, topic_), ""}, ticket});
        sync.retry_at = now + retry_period;
    }
}

}  // namespace evenkeel::cluster
