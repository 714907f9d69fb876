#include "evenkeel/cluster/node.h"

#include "evenkeel/base/log.h"
#include "evenkeel/base/text.h"
#include "nats_client.h"

namespace evenkeel::cluster {
namespace {

constexpr Duration tick_period = 50ms;
constexpr Duration retry_period = 1s;
/// Longer than an election takes. The bucket may have been deleted, and a fetch creates it.
constexpr Duration reply_timeout = 15s;
/// After connecting, for the other nodes to connect and answer.
constexpr Duration join_period = 2s;
constexpr Duration forget_after = 1h;
/// A node that was away for longer can bring a removed backend back.
constexpr Duration removals_kept_for = 24h * 7;
constexpr std::size_t most_removals = 10'000;
constexpr Duration removal_check_period = 10min;

}  // namespace

Node::Node(event::Loop& loop, std::shared_ptr<NatsThread>& nats, config::Cluster settings,
           state::OverridesById& states, state::Additions& additions, std::function<void()> on_change)
    : loop_(loop),
      nats_(*(nats ? nats : nats = std::make_shared<NatsThread>("ek-cluster"))),
      settings_(std::move(settings)),
      states_(states),
      additions_(additions),
      on_change_(std::move(on_change)),
      replicators_{
          Replicator(settings_.node, states,
                     [this](Request request) {
                         // The heartbeat keeps the highest serial under a key that no other node overwrites.
                         if (!request.is_read()) heartbeat_timer_.expire_in(0s);
                         send(std::move(request));
                     }),
          Replicator(settings_.node, additions, std::bind_front(&Node::send, this), Topic::additions)} {}

Node::~Node() {
    nats_.post([](NatsClient& client) { client.configure(std::nullopt, nullptr); });
}

void Node::join() {
    connected_at_ = loop_.running_time();
    nats_.post([settings = settings_, &loop = loop_, weak = weak_from_this()](NatsClient& client) {
        client.configure(settings, [&loop, weak](NatsEvents events) {
            loop.post([weak, events = std::move(events)] {
                if (const std::shared_ptr<Node> node = weak.lock()) node->on_events(events);
            });
        });
    });
    removal_timer_.expire_in(removal_check_period);
    tick();
}

/// Sent even before the bucket is read: the others may be counting this name from an earlier process.
void Node::leave() {
    if (config_hash_.empty()) return;  // The name may be another process's.
    nats_.post([item = heartbeat(true)](NatsClient& client) { client.send({item}); });
}

void Node::publish_view(const upstream::Upstreams& upstreams, const std::string& config_hash) {
    const View last = std::exchange(view_, view_of(upstreams));
    for (std::size_t i = 0; i < view_.size(); ++i) {
        if (view_[i] != last[i]) unacked_shards_[i] = 0;
    }
    if (std::exchange(config_hash_, config_hash) != config_hash) send_heartbeat();
}

void Node::publish_override(const std::string& id, Topic topic) {
    replicator_for(topic).on_set(id, loop_.running_time());
    tick_timer_.expire_in(0s);
}

health::Votes Node::votes_on(const upstream::Backend& backend) const {
    health::Votes votes = membership_.votes_on(backend.address_id);
    if (votes.cast != 0 && settings_.policy == config::Policy::quorum)
        votes.needed_percent = static_cast<std::uint32_t>(settings_.quorum_percent);
    return votes;
}

void Node::on_events(const NatsEvents& events) {
    if (events.connection) {
        is_connected_ = static_cast<bool>(*events.connection);
        for (Replicator& replicator : replicators_) replicator.on_connection_change();
        if (is_connected_) fetch_at_ = waiting_since_ = connected_at_ = loop_.running_time();
        is_connected_ ? send_heartbeat()
                      : report("not connected to NATS: " + events.connection->error().message);
    }
    for (const Item& item : events.items) {
        if (newer_keys_) newer_keys_->insert(item.key);
        on_item(item, false);
    }
    for (const Reply& reply : events.replies) {
        std::erase_if(unacked_shards_, [&](const auto& shard) { return shard.second == reply.ticket; });
        for (Replicator& replicator : replicators_) replicator.on_reply(reply);
        waiting_since_ = loop_.running_time();
    }
    if (events.snapshot && *events.snapshot) {
        on_snapshot(**events.snapshot);
    } else if (events.snapshot && is_connected_) {
        fetch_at_ = loop_.running_time() + retry_period;
        report("cannot read the bucket: " + events.snapshot->error().message);
    }
    if (events.snapshot) newer_keys_.reset();
    tick();
}

void Node::report(const std::string& problem) {
    if (std::exchange(problem_, problem) == problem) return;
    log::warn("[cluster] {}; will keep trying", problem);
    has_changed_ = true;
}

void Node::on_item(const Item& item, bool is_stored) {
    const Duration now = loop_.running_time();
    ++counts_.messages_in;
    counts_.bytes_in += item.key.size() + item.value.size();
    const auto reject = [&](std::string_view why) {
        ++counts_.rejected;
        static log::Throttle throttle;
        if (throttle.allows(loop_.now()))
            log::warn("[cluster] ignoring the message under {}: {}", excerpt(item.key, 100), why);
    };
    const auto is_peer = [&](const std::string& node) {
        if (node == settings_.node && !is_stored)
            reject("another balancer has this one's name; give each its own [cluster] node");
        if (!membership_.admits(node)) reject("there are too many nodes");
        return node != settings_.node && membership_.admits(node);
    };

    Result<Message> message = decode(item);
    if (!message) {
        reject(message.error().message);
    } else if (const auto* theirs = std::get_if<Override>(&*message)) {
        const state::OverridesById& known = theirs->topic == Topic::states ? states_ : additions_;
        known.size() < state::most_overrides || known.contains(theirs->id)
            ? replicator_for(theirs->topic).on_override(*theirs, is_stored)
            : reject("there are too many overrides");
    } else if (auto* part = std::get_if<ViewPart>(&*message)) {
        if (is_peer(part->node)) {
            membership_.on_view(std::move(*part), now);
        } else if (part->node == settings_.node && is_stored) {
            // Start from the last process's view, so that only what differs is sent.
            if (config_hash_.empty()) view_.at(part->index) = part->shard;
            if (unacked_shards_[part->index] == 0 && view_.at(part->index) == part->shard)
                unacked_shards_.erase(part->index);
        }
    } else if (const auto* heartbeat = std::get_if<Heartbeat>(&*message)) {
        for (Replicator& replicator : replicators_) replicator.on_heartbeat(*heartbeat, now);
        if (!is_peer(heartbeat->node)) return;
        membership_.add(heartbeat->node, now);
        if (is_stored) return;
        if (heartbeat->is_last) log::info("[cluster] node={} has left", heartbeat->node);
        // A difference in the additions is to show as one in the overrides.
        const std::uint64_t theirs_differ =
            heartbeat->additions_digest == 0
                ? 0
                : heartbeat->additions_digest ^ digest_of(additions_, Topic::additions);
        if (!membership_.on_heartbeat(*heartbeat, digest_of(states_) ^ theirs_differ, now)) return;
        log::info("[cluster] node={} is live", heartbeat->node);
        heartbeat_timer_.expire_in(0s);  // So that the new node need not wait to count this one.
    }
}

/// Takes in what the bucket holds, and writes what the bucket lacks.
void Node::on_snapshot(const std::vector<Item>& items) {
    if (!std::exchange(has_read_bucket_, true) || !problem_.empty())
        log::info("[cluster] connected to NATS as node={}", settings_.node);
    problem_.clear();
    for (std::size_t i = 0; i < view_.size(); ++i) {
        if (!view_[i].empty()) unacked_shards_.try_emplace(i);
    }
    for (Replicator& replicator : replicators_) replicator.begin_snapshot();
    for (const Item& item : items) {
        if (!newer_keys_->contains(item.key) || is_override_key(item.key)) on_item(item, true);
    }
    for (Replicator& replicator : replicators_) replicator.end_snapshot();
    heartbeat_timer_.expire_in(0s);
    has_changed_ = true;
}

Item Node::heartbeat(bool is_last) const {
    Heartbeat heartbeat{settings_.node, config_hash_, settings_.heartbeat, run_};
    for (const Shard& shard : view_) heartbeat.view_digest ^= digest_of(shard);
    heartbeat.overrides_digest = digest_of(states_);
    heartbeat.additions_digest = digest_of(additions_, Topic::additions);
    heartbeat.highest_serial = replicators_.front().highest_serial();
    heartbeat.is_last = is_last;
    return encode(heartbeat);
}

void Node::send_heartbeat() {
    if (!config_hash_.empty()) send({heartbeat(false)});
    heartbeat_timer_.expire_in(settings_.heartbeat);
}

void Node::send(Request request) {
    if (!is_connected()) return;
    ++counts_.messages_out;
    counts_.bytes_out += request.item.key.size() + request.item.value.size();
    nats_.post([request = std::move(request)](NatsClient& client) { client.send(request); });
}

bool Node::counts_everyone() const {
    const bool has_waited = loop_.running_time() - connected_at_ > join_period;
    const auto is_live = [](const auto& peer) { return peer.second.is_live; };
    const auto is_known = [&](const auto& peer) { return is_live(peer) || peer.second.heartbeat.is_last; };
    if (!is_connected_) return has_waited && std::ranges::none_of(membership_.peers(), is_live);
    return has_waited ||
           (replicators_.front().is_caught_up() && std::ranges::all_of(membership_.peers(), is_known));
}

void Node::tick() {
    const Duration now = loop_.running_time();
    tick_timer_.expire_in(tick_period);
    for (const std::string& node : membership_.expire(now))
        log::warn("[cluster] node={} has fallen silent, and no longer counts", node);
    has_changed_ |= membership_.take_change();
    has_changed_ |= replicator_for(Topic::states).take_change();
    if (replicator_for(Topic::additions).take_change()) has_changed_ = has_new_additions_ = true;
    has_changed_ |= std::exchange(has_full_count_, counts_everyone()) != counts_everyone();
    if (std::exchange(has_changed_, false)) on_change_();
    if (!is_connected_) return;

    for (Replicator& replicator : replicators_) replicator.poll(now);
    const bool resends = now >= resend_at_;
    if (resends || unacked_shards_.empty()) resend_at_ = now + retry_period;
    for (auto& [index, ticket] : unacked_shards_) {
        if (!has_read_bucket_ || (ticket != 0 && !resends)) continue;
        if (ticket == 0) ticket = ++last_ticket_;
        send({encode(ViewPart{settings_.node, index, view_.at(index)}), ticket});
    }
    fetch_if_due(now);
}

/// A fleet whose addresses keep changing would otherwise fill the bucket.
void Node::forget_old_removals() {
    removal_timer_.expire_in(removal_check_period);
    if (!is_connected()) return;
    std::multimap<WallTime, std::string, std::greater<>> newest_first;
    for (const auto& [id, each] : additions_) {
        if (each.backend.empty() && !each.is_pending) newest_first.emplace(each.set_at, id);
    }
    std::size_t count = 0;
    for (const auto& [removed_at, id] : newest_first) {
        if (++count <= most_removals && WallClock::now() - removed_at < removals_kept_for) continue;
        replicator_for(Topic::additions).forget(id);
        to_purge_.push_back(override_key(id, Topic::additions));
    }
}

void Node::fetch_if_due(Duration now) {
    if (unacked_shards_.empty() && std::ranges::all_of(replicators_, &Replicator::is_idle))
        waiting_since_ = now;
    if (now - connected_at_ > forget_after) {
        for (const std::string& node : membership_.forget_silent_since(now - forget_after))
            std::ranges::copy(keys_of(node), std::back_inserter(to_purge_));
    }
    const bool is_stale = membership_.take_mismatch() || now - waiting_since_ > reply_timeout;
    if (!fetch_at_ && (is_stale || !to_purge_.empty())) fetch_at_ = now + retry_period;
    if (!fetch_at_ || now < *fetch_at_ || newer_keys_) return;
    fetch_at_.reset();
    waiting_since_ = now;
    newer_keys_.emplace();
    nats_.post([to_purge = std::exchange(to_purge_, {})](NatsClient& client) { client.fetch(to_purge); });
}

}  // namespace evenkeel::cluster
