#include "evenkeel/steward/steward.h"

#include "evenkeel/config/backend_id.h"
#include "evenkeel/config/disclosure.h"
#include "evenkeel/store/state_file.h"

namespace evenkeel::steward {

using upstream::OperatorState;

Steward::Steward(event::Loop& loop, Links links, std::optional<std::string> state_file)
    : loop_(loop),
      links_(std::move(links)),
      state_file_(std::move(state_file)),
      webhooks_(loop, links_.events, links_.resolver) {}

handover::Estate Steward::recover() {
    if (!state_file_) return {};
    Result<handover::Estate> estate = store::StateFile(*state_file_).recover();
    if (estate) return std::move(*estate);
    log::error("{}; starting without it", estate.error().message);
    state_file_is_unread_ = true;
    return {};
}

void Steward::join_early(const std::optional<config::Cluster>& settings) {
    cluster_settings_ = settings;
    follow_cluster_settings();
}

void Steward::inherit(const handover::Estate& estate) {
    orders_ = estate.orders;
    departed_.remember(estate.departed);
    inherited_places_ = estate.webhook_places;
}

void Steward::bequeath(handover::Estate& estate) const {
    estate.orders = orders_;
    estate.departed = *departed_.list();
    estate.webhook_places = webhooks_.places();
}

std::vector<std::string> Steward::configure(const config::Config& config) {
    config_hash_ = config::hash_of(config);
    webhooks_.configure(config.webhooks, std::exchange(inherited_places_, {}));
    cluster_settings_ = config.cluster;
    if (is_in_charge_) follow_cluster_settings();
    return orders_.yield_to(config);
}

void Steward::adopt(const upstream::Upstreams& upstreams) {
    forget_orders_of_those_gone(upstreams);
    departed_.update(upstreams_, upstreams, loop_.now());
    const upstream::Upstreams earlier = std::exchange(upstreams_, upstreams);
    for (const auto& upstream : upstreams_) {
        bool has_changed = false;
        for (const upstream::Entry& entry : upstream->entries)
            has_changed |= enforce_on(*upstream, entry, false);
        // The other threads look at a new upstream anyway, but not at one that a reload left as it was.
        if (has_changed && std::ranges::find(earlier, upstream) != earlier.end())
            links_.review(upstream->settings.name);
    }
    note_change();
}

/// So that a backend that comes later under the same ID starts afresh. In a cluster, another node may still
/// have it.
void Steward::forget_orders_of_those_gone(const upstream::Upstreams& next) {
    if (orders_.states.empty() && orders_.weights.empty()) return;
    const std::set<std::string> remaining = upstream::ids_in(next);
    const auto is_gone = [&](const auto& entry) {
        const std::string& id = entry.first;
        if (remaining.contains(id)) return false;
        const config::BackendId parts = config::BackendId::split(id);
        const Result<HostPort> address = HostPort::parse(parts.backend);
        const bool may_yet_resolve = std::ranges::any_of(next, [&](const auto& upstream) {
            return !upstream->unresolved.empty() && upstream->settings.name == parts.upstream;
        });
        return !(may_yet_resolve && address && IpAddress::parse(address->host));
    };
    std::erase_if(orders_.weights, is_gone);
    if (!cluster_settings_) std::erase_if(orders_.states, is_gone);
}

void Steward::pause() {
    is_in_charge_ = false;
    links_.events.hold();
}

void Steward::begin() {
    is_in_charge_ = true;
    links_.events.release();
    if (state_file_ && !keeper_) {
        keeper_ = std::make_unique<store::Keeper>(loop_, *state_file_, state_file_is_unread_, [this] {
            return store::Picture{upstreams_, orders_,
                                  links_.kill_switch.is_on(watchdog::KillSwitch::Source::api), &links_.events,
                                  departed_.list()};
        });
    }
    follow_cluster_settings();
    note_change();
}

void Steward::follow_cluster_settings() {
    if (node_ && node_->settings() == cluster_settings_) return;
    const bool stays = node_ && cluster_settings_ && node_->settings().name == cluster_settings_->name &&
                       node_->settings().node == cluster_settings_->node;
    if (node_ && !stays) node_->say_goodbye();
    node_.reset();
    if (!cluster_settings_) return;
    if (!carrier_) carrier_ = std::make_unique<cluster::Node::Carrier>();
    node_ = std::make_shared<cluster::Node>(loop_, *carrier_, *cluster_settings_, orders_, [this] {
        enforce();
        links_.on_cluster_news();
    });
    node_->join();
}

void Steward::end(bool has_successor) {
    if (node_ && !has_successor) node_->say_goodbye();
    node_.reset();
    if (!has_successor) return;
    has_handed_over_ = true;
    webhooks_.configure({});
    if (keeper_) keeper_->stop_retrying();
}

void Steward::set_state(const std::string& id, OperatorState state) {
    orders_.give(id, state, cluster_settings_.has_value(), WallClock::now());
    enforce();
    if (state != OperatorState::ready) return;
    // A backend that was ready already gets its probe too, since the operator may be waiting for one.
    for (const auto& upstream : upstreams_) {
        if (upstream->settings.name != config::BackendId::split(id).upstream) continue;
        for (const upstream::Entry& entry : upstream->entries) {
            if (entry.backend->name_id == id || entry.backend->address_id == id) ++entry.backend->enables;
        }
        links_.review(upstream->settings.name);
    }
}

void Steward::set_weight(const std::string& id, const config::Backend& configured,
                         std::optional<int> weight) {
    // An order for a name covers all its addresses.
    if (const config::BackendId parts = config::BackendId::split(id); parts.backend == configured.name())
        std::erase_if(orders_.weights, [&](const auto& entry) {
            return config::BackendId::split(entry.first).upstream == parts.upstream &&
                   entry.second.name == configured.name();
        });
    orders_.weights.erase(id);
    if (weight) orders_.weights[id] = {*weight, configured.name(), configured.weight};
    log::info("[operator] {} has {}", id,
              weight ? fmt::format("weight {}", *weight) : "its configured weight again");
    links_.republish();
}

Result<> Steward::override_probes(const config::Upstream& upstream, const config::Config& config,
                                  const std::optional<config::Settings>& changes) {
    if (!changes) {
        orders_.probes.erase(upstream.name);
    } else if (Result<> taken = orders_.override_probes(upstream, config, *changes); !taken) {
        return taken;
    }
    log::info("[operator] upstream={} restarts its checker, {} overrides", upstream.name,
              orders_.probes.contains(upstream.name) ? "with" : "without");
    links_.republish();
    links_.restart_checker(upstream.name);
    return {};
}

void Steward::store(store::OnStored on_stored) {
    keeper_ && !has_handed_over_ ? keeper_->save(std::move(on_stored)) : on_stored({});
}

void Steward::run_task() {
    if (!is_in_charge_) return;
    if (node_) node_->share(upstreams_, config_hash_);
    if (keeper_) keeper_->save();
    webhooks_.deliver();
}

void Steward::enforce() {
    for (const auto& upstream : upstreams_) {
        bool has_changed = false;
        for (const upstream::Entry& entry : upstream->entries)
            has_changed |= enforce_on(*upstream, entry, true);
        if (has_changed) links_.review(upstream->settings.name);
    }
    note_change();
}

bool Steward::enforce_on(const upstream::Upstream& upstream, const upstream::Entry& entry, bool announces) {
    upstream::Backend& backend = *entry.backend;
    health::Votes votes;
    if (cluster_settings_ && cluster_settings_->policy != config::Policy::local &&
        upstream.settings.probes() != nullptr)
        votes = node_ && node_->has_full_count() ? node_->votes_on(backend) : backend.votes.load();
    const bool has_new_votes = backend.votes.exchange(votes) != votes;

    const upstream::StateOrder* order = orders_.state_for(backend.name_id, backend.address_id);
    const OperatorState state = order != nullptr ? order->state : OperatorState::ready;
    if (order != nullptr && !announces && backend.state_since.load() == WallTime())
        backend.state_since = order->given_at;
    if (backend.state == state) return has_new_votes;
    backend.state_since = order != nullptr ? order->given_at : WallClock::now();
    if (state == OperatorState::ready) backend.joined_at = loop_.now();
    // It may have been restarted since its last probe. The health thread takes over from here.
    if (announces && state == OperatorState::ready && upstream.settings.needs_verdicts()) {
        backend.first_probe_expected_until = loop_.now() + upstream::Backend::first_probe_grace;
        backend.awaits_verdict = true;
    }
    backend.state = state;
    if (!announces) return true;

    const bool is_from_afar =
        order != nullptr && node_ && !order->stamp.is_unshared && order->stamp.node != node_->settings().node;
    if (is_from_afar && state == OperatorState::ready) ++backend.enables;
    const std::string reason = fmt::format("set to {} by an operator{}", upstream::name_of(state),
                                           is_from_afar ? " on " + order->stamp.node : "");
    log::info("[operator] {} {}", entry.id(), reason);
    links_.events.add({.time = WallClock::now(),
                       .id = entry.id(),
                       .url = upstream.url_of(entry),
                       .upstream = backend.upstream,
                       .routes = upstream.routes,
                       .reason = reason,
                       .state = std::string(upstream::name_of(state))});
    return true;
}

}  // namespace evenkeel::steward
