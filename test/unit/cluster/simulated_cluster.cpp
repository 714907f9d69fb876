#include "simulated_cluster.h"

namespace evenkeel::cluster {
namespace {

using state::StateOverride;

constexpr Duration tick = 50ms;
constexpr Duration heartbeat_period = 1s;

bool outranks(const StateOverride& a, const StateOverride& b) {
    return std::tie(a.serial, a.node, a.state) > std::tie(b.serial, b.node, b.state);
}

}  // namespace

SimulatedCluster::SimulatedCluster(std::uint64_t seed, std::size_t nodes, std::size_t released)
    : random(seed) {
    for (std::size_t i = 0; i < nodes; ++i) {
        nodes_.push_back(std::make_unique<Member>());
        nodes_[i]->name = std::to_string(random.below(10)) + "-" + std::to_string(i);  // Names break ties.
        nodes_[i]->is_released = i >= nodes - released;
        restart(i);
    }
    run_for(1s);
}

void SimulatedCluster::run_for(Duration duration) {
    for (const Duration end = now_ + duration; now_ < end;) {
        const Duration next = now_ + tick;
        while (!events_.empty() && events_.begin()->first <= next) {
            const auto event = events_.extract(events_.begin());
            now_ = event.key();
            event.mapped()();
        }
        now_ = next;
        for (const auto& member : nodes_) step(*member, now_ % heartbeat_period == 0s);
    }
}

void SimulatedCluster::heal() {
    faults = {};
    has_leader = true;
    drops_replies = false;
    for (std::size_t i = 0; i < size(); ++i) {
        if (!nodes_[i]->is_connected) set_connected(i, true);
    }
    run_for(25s);
}

std::uint64_t SimulatedCluster::set(std::size_t node, const std::string& id, upstream::OperatorState state) {
    Member& member = *nodes_.at(node);
    // The clocks are hours apart, which must not matter.
    member.overrides.set_state(id, state, true, WallTime(now_ + 1h * (stable_hash(member.name) % 100'000)));
    if (member.replicator) member.replicator->on_set(id, now_);
    if (member.is_released) member.overrides.states[id].history.clear();
    member.state_file = member.overrides;
    return member.overrides.states[id].id();
}

void SimulatedCluster::set_connected(std::size_t node, bool is_connected) {
    Member& member = *nodes_.at(node);
    member.is_connected = is_connected;
    ++member.session;
    member.fetch_at = now_;
    if (member.replicator) member.replicator->on_connection_change();
    member.has_snapshot = false;
    for (const auto& [id, is_new] : std::exchange(member.unacked, {}))
        member.overrides.states[id].is_pending |= is_new;
}

void SimulatedCluster::restart(std::size_t node) {
    Member& member = *nodes_.at(node);
    member.overrides = member.state_file;
    member.membership = {};
    member.unacked.clear();
    member.highest_serial = state::highest_serial_in(member.overrides.states);
    if (!member.is_released)
        member.replicator.emplace(member.name, member.overrides.states,
                                  [this, &member](const Request& request) { send(member, request); });
    set_connected(node, true);
}

void SimulatedCluster::restart_without_state_file(std::size_t node) {
    nodes_.at(node)->state_file = {};
    restart(node);
}

void SimulatedCluster::lose_bucket() {
    bucket_.reset();
    last_revision_ = 0;
}

std::optional<StateOverride> SimulatedCluster::stored(const std::string& id) const {
    if (!bucket_ || !bucket_->contains(override_key(id))) return std::nullopt;
    return bucket_->at(override_key(id)).decoded.value;
}

void SimulatedCluster::step(Member& member, bool is_whole_second) {
    if (is_whole_second) member.state_file = member.overrides;
    if (!member.is_connected) return;
    if (member.replicator) member.replicator->poll(now_);
    for (auto& [id, own] : member.overrides.states) {
        if (!member.is_released || !member.has_snapshot) break;
        if (own.is_pending) {
            own = {own.state, false, ++member.highest_serial, member.name, own.set_at};
            put_as_released(member, id, true);
        } else if (is_whole_second && member.unacked.contains(id)) {
            put_as_released(member, id, false);
        }
    }
    if (is_whole_second) send_heartbeat(member);
    if (member.replicator ? member.replicator->is_idle() : member.unacked.empty()) member.idle_at = now_;
    if (!member.fetch_at && (member.membership.take_mismatch() || now_ - member.idle_at > 15s))
        member.fetch_at = now_ + 1s;
    if (member.fetch_at && now_ >= *member.fetch_at) fetch(member);
}

void SimulatedCluster::transmit(const std::function<void()>& arrive) {
    const auto happens = [&](double chance) { return random.between(0, 1) < chance; };
    for (int copies = happens(faults.repeated) ? 2 : 1; copies > 0; --copies) {
        const Duration delay = scaled(happens(faults.late) ? 4000ms : 20ms, random.between(0, 1));
        if (!happens(faults.lost)) events_.emplace(now_ + delay, arrive);
    }
}

/// A message for a node ends with the connection. A message from a node does not.
void SimulatedCluster::deliver(Member& member, int session, const std::function<void()>& arrive) {
    transmit([&member, session, arrive] {
        if (member.is_connected && member.session == session) arrive();
    });
}

void SimulatedCluster::send(Member& from, const Request& request) {
    ++requests_;
    transmit([this, &from, session = from.session, request] { serve(from, session, request); });
    if (!request.is_read()) send_heartbeat(from);
}

void SimulatedCluster::serve(Member& from, int session, const Request& request) {
    const auto reply = [this, &from, session](const Reply& answer, const std::string& id) {
        if (answer.ticket == 0 || drops_replies) return;
        deliver(from, session, [&from, answer, id] {
            if (from.replicator) from.replicator->on_reply(answer);
            if (from.is_released && from.overrides.states.at(id).serial == answer.ticket)
                from.unacked.erase(id);
        });
    };
    const bool is_available = bucket_ && has_leader;
    const Entry current =
        is_available && bucket_->contains(request.item.key) ? bucket_->at(request.item.key) : Entry();
    if (request.is_read()) {
        if (is_available) reply({request.ticket, current.revision, current.item.value}, "");
        return;
    }
    const Override written = std::get<Override>(*decode(request.item));
    for (const auto& other : nodes_) {
        if (other.get() == &from) continue;
        deliver(*other, other->session, [this, &to = *other, written] { on_override(to, written, false); });
    }
    if (!is_available || (request.expected_revision != 0 && request.expected_revision != current.revision))
        return;
    const auto apply = [this, request, written, reply] {
        if (!bucket_) return;
        (*bucket_)[request.item.key] = {++last_revision_, request.item, written};
        reply({request.ticket, last_revision_}, written.id);
    };
    accepts_racing_writes ? void(events_.emplace(now_ + 30ms, apply)) : apply();
}

void SimulatedCluster::send_heartbeat(Member& from) {
    const Heartbeat heartbeat{from.name,
                              "",
                              heartbeat_period,
                              0,
                              0,
                              digest_of(from.overrides.states),
                              from.replicator ? from.replicator->highest_serial() : from.highest_serial};
    for (const auto& other : nodes_) {
        if (other.get() == &from) continue;
        deliver(*other, other->session, [this, &to = *other, heartbeat] {
            if (to.replicator) to.replicator->on_heartbeat(heartbeat, now_);
            to.highest_serial = std::max(to.highest_serial, heartbeat.highest_serial);
            to.membership.on_heartbeat(heartbeat, digest_of(to.overrides.states), now_);
        });
    }
}

void SimulatedCluster::fetch(Member& member) {
    member.fetch_at = now_ + 2s;  // Unless it works.
    member.idle_at = now_;
    if (!has_leader || drops_replies) return;
    if (!bucket_) bucket_.emplace();
    deliver(member, member.session, [this, &member, snapshot = *bucket_] { on_snapshot(member, snapshot); });
}

void SimulatedCluster::on_snapshot(Member& member, const std::map<std::string, Entry>& snapshot) {
    member.fetch_at.reset();
    member.has_snapshot = true;
    if (member.replicator) member.replicator->begin_snapshot();
    for (const auto& [key, entry] : snapshot) on_override(member, entry.decoded, true);
    if (member.replicator) return member.replicator->end_snapshot();
    for (const auto& [id, own] : member.overrides.states) {
        const auto found = snapshot.find(override_key(id));
        if (!own.is_pending && (found == snapshot.end() || found->second.decoded.value != own))
            put_as_released(member, id, false);
    }
}

void SimulatedCluster::on_override(Member& member, const Override& theirs, bool is_stored) {
    if (member.replicator) return member.replicator->on_override(theirs, is_stored);
    member.highest_serial = std::max(member.highest_serial, theirs.value.serial);
    StateOverride& own = member.overrides.states[theirs.id];
    if (own.is_pending) return;
    if (outranks(theirs.value, own)) {
        own = theirs.value;
        own.history.clear();
        member.unacked.erase(theirs.id);
    } else if (outranks(own, theirs.value) &&
               (own.node == member.name ||
                (own.serial == theirs.value.serial && own.node == theirs.value.node))) {
        put_as_released(member, theirs.id, false);
    }
}

void SimulatedCluster::put_as_released(Member& member, const std::string& id, bool is_new) {
    const StateOverride& own = member.overrides.states.at(id);
    member.unacked[id] |= is_new;
    send(member, {encode(Override{id, own}), own.serial});
}

}  // namespace evenkeel::cluster
