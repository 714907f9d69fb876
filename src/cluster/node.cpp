#include "evenkeel/cluster/node.h"

#include "evenkeel/base/log.h"
#include "evenkeel/base/text.h"
#include "link.h"

namespace evenkeel::cluster {
namespace {

constexpr Duration tick_period = 50ms;
constexpr Duration resend_after = 1s;
/// Longer than an election takes. The bucket may have been deleted.
constexpr Duration unstored_too_long = 15s;
constexpr Duration refetch_after = 1s;
/// For about this long after a server dies, attempts to read the bucket may fail.
constexpr Duration repeat_orders_for = 30s;
/// After a connection is made, for the others to make theirs and answer.
constexpr Duration gathering = 2s;
constexpr Duration forget_after = 1h;
constexpr std::size_t most_orders = 100'000;

/// A node that has lost its memory can use a stamp twice, and all must still settle on one state.
bool outranks(const upstream::StateOverride& one, const upstream::StateOverride& other) {
    return std::tie(one.stamp, one.state) > std::tie(other.stamp, other.state);
}

}  // namespace

Node::NatsThread::NatsThread() : thread_(std::make_unique<event::Thread<Link>>("ek-cluster")) {}

Node::NatsThread::~NatsThread() = default;

Node::Node(event::Loop& loop, NatsThread& nats_thread, config::Cluster settings,
           upstream::Overrides& overrides, std::function<void()> on_news)
    : loop_(loop),
      link_(*nats_thread.thread_),
      settings_(std::move(settings)),
      overrides_(overrides),
      on_news_(std::move(on_news)),
      beat_timer_(loop, event::Callback::to<&Node::beat>(this)),
      tick_timer_(loop, event::Callback::to<&Node::tick>(this)) {}

Node::~Node() {
    link_.post([](Link& link) { link.configure(std::nullopt, nullptr); });
}

void Node::join() {
    connected_at_ = loop_.running_time();
    const Link::OnNews on_news = [&loop = loop_, weak = weak_from_this()](News news) {
        loop.post([weak, news = std::move(news)] {
            if (const std::shared_ptr<Node> node = weak.lock()) node->take(news);
        });
    };
    link_.post([settings = settings_, on_news](Link& link) { link.configure(settings, on_news); });
    tick();
}

/// It does not wait to learn of a connection: the others may be counting this name from an earlier process.
void Node::say_goodbye() {
    if (config_hash_.empty()) return;  // It never served, and the name may be another process's.
    Heartbeat last = heartbeat();
    last.is_last = true;
    link_.post([item = encode(last)](Link& link) { link.put(item, 0); });
}

void Node::share(const upstream::Upstreams& upstreams, const std::string& config_hash) {
    View view = view_of(upstreams);
    for (std::size_t i = 0; i < view.size(); ++i) {
        if (view[i] == view_[i]) continue;
        replace_shard(i, std::move(view[i]));
        put(encode(ViewPart{settings_.node, i, view_[i]}));
    }
    if (std::exchange(config_hash_, config_hash) != config_hash) beat();
    share_overrides();
}

void Node::replace_shard(std::size_t index, Shard shard) {
    view_digest_ ^= digest_of(shard) ^ digest_of(view_.at(index));
    view_.at(index) = std::move(shard);
}

health::Votes Node::votes_on(const upstream::Backend& backend) const {
    health::Votes votes = membership_.votes_on(backend.address_id);
    if (votes.cast != 0 && settings_.policy == config::Policy::quorum)
        votes.needed_percent = static_cast<std::uint32_t>(settings_.quorum_percent);
    return votes;
}

void Node::take(const News& news) {
    if (news.connection) note_connection(*news.connection);
    for (const Item& item : news.arrivals.items) {
        if (heard_while_fetching_) heard_while_fetching_->insert(item.key);
        hear(item, true);
    }
    const std::set<std::uint64_t> stored(news.arrivals.stored.begin(), news.arrivals.stored.end());
    std::erase_if(unstored_, [&](const auto& entry) { return stored.contains(entry.second.ticket); });
    if (news.fetched) {
        if (*news.fetched) {
            is_catching_up_ = false;
            reconcile(**news.fetched);
        } else {
            fetch_at_ = loop_.running_time() + refetch_after;
            if (is_connected_) complain("cannot read the bucket: " + news.fetched->error().message);
        }
        heard_while_fetching_.reset();
        has_news_ = true;
    }
    if (news.connection || news.fetched) share_overrides();
    tick();
}

void Node::note_connection(const Result<>& connection) {
    is_connected_ = static_cast<bool>(connection);
    announced_.clear();
    // Sent again now, an order would be stored over newer ones before those had been read.
    for (auto& [id, order] : overrides_.states) {
        if (unstored_.empty()) break;
        const auto pending = unstored_.extract(encode(Order{id, order}).key);
        // It may have been given when the connection was lost, but looked fine.
        if (pending && pending.mapped().is_new_order) order.stamp.is_unshared = true;
    }
    if (!connection) {
        complain("not connected to NATS: " + connection.error().message);
        return;
    }
    is_catching_up_ = true;
    fetch_at_ = connected_at_ = loop_.running_time();
    beat();
}

void Node::complain(const std::string& problem) {
    if (std::exchange(problem_, problem) == problem) return;
    log::warn("[cluster] {}; will keep trying", problem);
    has_news_ = true;
}

void Node::hear(const Item& item, bool is_live) {
    ++counts_.messages_in;
    counts_.bytes_in += item.key.size() + item.value.size();
    const auto reject = [&](std::string_view why) {
        ++counts_.rejected;
        static log::Throttle throttle;
        if (throttle.allows(loop_.now()))
            log::warn("[cluster] ignoring the message under {}: {}", excerpt(item.key, 100), why);
    };
    const auto is_from_a_peer = [&](const std::string& node) {
        if (node == settings_.node && is_live)
            reject("another balancer has this one's name; give each its own [cluster] node");
        if (!membership_.admits(node)) reject("there are too many nodes");
        return node != settings_.node && membership_.admits(node);
    };

    Result<Message> message = decode(item);
    if (!message) {
        reject(message.error().message);
    } else if (const auto* order = std::get_if<Order>(&*message)) {
        overrides_.states.size() < most_orders || overrides_.states.contains(order->id)
            ? hear(*order)
            : reject("there are too many orders");
    } else if (auto* part = std::get_if<ViewPart>(&*message)) {
        if (is_from_a_peer(part->node)) {
            membership_.hear(std::move(*part), loop_.running_time());
        } else if (part->node == settings_.node && config_hash_.empty()) {
            // Our last run's, so that `share` sends only what differs.
            replace_shard(part->index, std::move(part->shard));
        }
    } else if (const auto* heartbeat = std::get_if<Heartbeat>(&*message)) {
        highest_serial_heard_ = std::max(highest_serial_heard_, heartbeat->highest_serial);
        if (!is_from_a_peer(heartbeat->node)) return;
        is_live ? hear(*heartbeat) : membership_.note(heartbeat->node, loop_.running_time());
    }
}

void Node::hear(const Heartbeat& heartbeat) {
    if (heartbeat.is_last) log::info("[cluster] node={} has left", heartbeat.node);
    const std::uint64_t own_digest = digest_of(overrides_);
    if (!heartbeat.is_last && heartbeat.overrides_digest != own_digest) repeat_latest_order();
    if (!membership_.hear(heartbeat, own_digest, loop_.running_time())) return;
    log::info("[cluster] node={} is live", heartbeat.node);
    beat_timer_.expire_in(0s);  // So that it need not wait to count this one.
}

/// For a node that missed it while it changed servers.
void Node::repeat_latest_order() {
    const Duration now = loop_.running_time();
    if (!latest_order_ || is_catching_up_ || now - latest_order_->first_sent_at >= repeat_orders_for ||
        now - latest_order_->sent_at < resend_after)
        return;
    send(latest_order_->item, 0);
    latest_order_->sent_at = now;
}

void Node::hear(const Order& order) {
    highest_serial_heard_ = std::max(highest_serial_heard_, order.order.stamp.serial);
    const auto [known, is_new] = overrides_.states.try_emplace(order.id, order.order);
    const upstream::Stamp& stamp = known->second.stamp;
    const bool is_from_outside = !stamp.is_unshared && !stamp.is_shared();
    if (is_new || is_from_outside || outranks(order.order, known->second)) {
        known->second = order.order;
        const std::string key = encode(order).key;
        unstored_.erase(key);
        if (latest_order_ && latest_order_->item.key == key) latest_order_.reset();
        has_news_ = true;
    } else if (outranks(known->second, order.order) && stamp.is_shared() &&
               (stamp.node == settings_.node || stamp == order.order.stamp)) {
        put(encode(Order{order.id, known->second}));  // The loser of a race has been stored over ours.
    }
}

/// Takes in what the bucket holds, and puts there what it lacks.
void Node::reconcile(const std::vector<Item>& stored) {
    std::map<std::string_view, std::string_view> values;
    for (const Item& item : stored) {
        values[item.key] = item.value;
        if (!heard_while_fetching_->contains(item.key)) hear(item, false);
    }
    if (!std::exchange(has_read_bucket_, true) || !problem_.empty())
        log::info("[cluster] connected to NATS as node={}", settings_.node);
    problem_.clear();
    const auto ensure = [&](Item item) {
        const auto found = values.find(item.key);
        if ((found == values.end() || found->second != item.value) &&
            !heard_while_fetching_->contains(item.key))
            put(std::move(item));
    };
    for (std::size_t i = 0; i < view_.size(); ++i) {
        Item item = encode(ViewPart{settings_.node, i, view_[i]});
        if (!view_[i].empty() || values.contains(item.key)) ensure(std::move(item));
    }
    for (auto& [id, order] : overrides_.states) {
        if (order.stamp.is_shared()) {
            ensure(encode(Order{id, order}));
        } else {
            // If it is from outside, the cluster has nothing to say against it.
            order.stamp.is_unshared = true;
        }
    }
    beat();
}

/// An order is numbered only now, so one that was given during an outage stands above those from before it.
/// Until the bucket has been read that number may be too low, so the order is only announced, and numbered
/// again later.
void Node::share_overrides() {
    if (!is_connected()) return;
    // An announcement is stored over the very order that must be outnumbered, so reading gets a head start.
    if (is_catching_up_ && loop_.running_time() - connected_at_ < gathering) return;
    std::multimap<std::uint64_t, std::string> unshared;
    for (const auto& [id, order] : overrides_.states) {
        if (order.stamp.is_unshared) unshared.emplace(order.stamp.serial, id);
    }
    const std::uint64_t highest_before = highest_serial();
    std::uint64_t serial = highest_before;
    for (const auto& [own_serial, id] : unshared) {
        upstream::StateOverride& order = overrides_.states.at(id);
        if (is_catching_up_ && std::exchange(announced_[id], own_serial) == own_serial) continue;
        const upstream::StateOverride numbered{
            order.state, {false, ++serial, settings_.node}, order.given_at};
        highest_serial_heard_ = serial;
        latest_order_ =
            PendingPut{encode(Order{id, numbered}), 0, loop_.running_time(), loop_.running_time()};
        put(latest_order_->item, true);
        if (!is_catching_up_) order = numbered;
        has_news_ = true;
    }
    if (serial != highest_before) beat();  // It keeps the serial where no other node's put can hide it.
}

std::uint64_t Node::highest_serial() const {
    return std::max(overrides_.last_serial(), highest_serial_heard_);
}

void Node::beat() {
    if (!config_hash_.empty()) send(encode(heartbeat()), 0);  // Until then it has nothing to share.
    beat_timer_.expire_in(settings_.heartbeat);
}

Heartbeat Node::heartbeat() const {
    return {settings_.node, config_hash_,          settings_.heartbeat, run_,
            view_digest_,   digest_of(overrides_), highest_serial()};
}

void Node::put(Item item, bool is_new_order) {
    if (!has_read_bucket_) return;  // `reconcile` will.
    send(item, ++tickets_);
    PendingPut& pending = unstored_[item.key];
    pending = {std::move(item), tickets_, loop_.running_time(), loop_.running_time(),
               is_new_order || pending.is_new_order};
}

void Node::send(const Item& item, std::uint64_t ticket) {
    if (!is_connected()) return;
    ++counts_.messages_out;
    counts_.bytes_out += item.key.size() + item.value.size();
    link_.post([item, ticket](Link& link) { link.put(item, ticket); });
}

bool Node::counts_everyone() const {
    const bool has_waited = loop_.running_time() - connected_at_ > gathering;
    if (!is_connected_)
        return has_waited && std::ranges::none_of(membership_.peers(),
                                                  [](const auto& entry) { return entry.second.is_live; });
    return has_waited || (!is_catching_up_ && std::ranges::all_of(membership_.peers(), [](const auto& entry) {
               return entry.second.is_live || entry.second.heartbeat.is_last;
           }));
}

void Node::tick() {
    const Duration now = loop_.running_time();
    tick_timer_.expire_in(tick_period);
    for (const std::string& node : membership_.expire(now))
        log::warn("[cluster] node={} has fallen silent, and no longer counts", node);
    has_news_ |= membership_.take_change();
    has_news_ |= std::exchange(has_full_count_, counts_everyone()) != counts_everyone();
    if (std::exchange(has_news_, false)) on_news_();
    if (!is_connected_) return;

    if (is_catching_up_) share_overrides();
    bool wants_fetch = membership_.take_doubt();
    for (auto& [key, pending] : unstored_) {
        if (now - pending.sent_at < resend_after) continue;
        send(pending.item, pending.ticket);
        pending.sent_at = now;
        if (now - pending.first_sent_at < unstored_too_long) continue;
        pending.first_sent_at = now;
        wants_fetch = true;
    }
    if (now - connected_at_ > forget_after) {
        for (const std::string& node : membership_.forget_silent_since(now - forget_after)) {
            std::ranges::copy(keys_of(node), std::back_inserter(to_purge_));
            wants_fetch = true;
        }
    }
    if (wants_fetch && !fetch_at_) fetch_at_ = now + refetch_after;
    if (!fetch_at_ || now < *fetch_at_ || heard_while_fetching_) return;
    fetch_at_.reset();
    heard_while_fetching_.emplace();
    link_.post([to_purge = std::exchange(to_purge_, {})](Link& link) { link.fetch(to_purge); });
}

}  // namespace evenkeel::cluster
