#include "evenkeel/control/controller.h"

#include "evenkeel/config/backend_id.h"
#include "evenkeel/config/disclosure.h"
#include "evenkeel/store/state_file.h"

namespace evenkeel::control {

using upstream::OperatorState;

Controller::Controller(event::Loop& loop, Links links, std::optional<std::string> state_file)
    : loop_(loop),
      links_(std::move(links)),
      state_file_(std::move(state_file)),
      webhooks_(loop, links_.events, links_.resolver) {}

state::SavedState Controller::recover() {
    if (!state_file_) return {};
    Result<state::SavedState> saved = store::StateFile(*state_file_).recover();
    if (saved) return std::move(*saved);
    log::error("{}; starting without it", saved.error().message);
    state_file_is_unread_ = true;
    return {};
}

void Controller::join_early(const std::optional<config::Cluster>& settings) {
    cluster_settings_ = settings;
    follow_cluster_settings();
}

void Controller::inherit(const state::SavedState& saved) {
    overrides_ = saved.overrides;
    departed_.remember(saved.departed);
    inherited_cursors_ = saved.webhook_cursors;
}

void Controller::save(state::SavedState& saved) const {
    saved.overrides = overrides_;
    saved.departed = *departed_.list();
    saved.webhook_cursors = webhooks_.cursors();
}

std::vector<std::string> Controller::configure(const config::Config& config) {
    config_hash_ = config::hash_of(config);
    webhooks_.configure(config.webhooks, std::exchange(inherited_cursors_, {}));
    cluster_settings_ = config.cluster;
    if (is_active_) follow_cluster_settings();
    return overrides_.yield_to(config);
}

void Controller::adopt(const upstream::Upstreams& upstreams) {
    forget_overrides_of_removed(upstreams);
    departed_.update(upstreams_, upstreams, loop_.now());
    const upstream::Upstreams earlier = std::exchange(upstreams_, upstreams);
    for (const auto& upstream : upstreams_) {
        bool has_changed = false;
        for (const upstream::Entry& entry : upstream->entries)
            has_changed |= apply_to(*upstream, entry, false);
        // The other threads look at a new upstream anyway, but not at one that a reload left as it was.
        if (has_changed && std::ranges::find(earlier, upstream) != earlier.end())
            links_.sync_states(upstream->settings.name);
    }
    note_change();
}

/// So that a backend that comes later under the same ID starts afresh. In a cluster, another node may still
/// have it.
void Controller::forget_overrides_of_removed(const upstream::Upstreams& next) {
    if (overrides_.states.empty() && overrides_.weights.empty()) return;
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
    std::erase_if(overrides_.weights, is_gone);
    if (!cluster_settings_ && !node_) std::erase_if(overrides_.states, is_gone);
}

void Controller::pause() {
    is_active_ = false;
    links_.events.hold();
}

void Controller::begin() {
    is_active_ = true;
    links_.events.release();
    if (state_file_ && !state_store_) {
        state_store_ =
            std::make_unique<store::StateStore>(loop_, *state_file_, state_file_is_unread_, [this] {
                return store::Snapshot{upstreams_, overrides_,
                                       links_.kill_switch.is_on(watchdog::KillSwitch::Source::api),
                                       &links_.events, departed_.list()};
            });
    }
    follow_cluster_settings();
    note_change();
}

void Controller::follow_cluster_settings() {
    if (node_ && node_->settings() == cluster_settings_) return;
    const bool stays = node_ && cluster_settings_ && node_->settings().name == cluster_settings_->name &&
                       node_->settings().node == cluster_settings_->node;
    if (node_ && !stays) node_->leave();
    node_.reset();
    if (!cluster_settings_) return;
    node_ = std::make_shared<cluster::Node>(loop_, nats_thread_, *cluster_settings_, overrides_, [this] {
        apply();
        links_.on_cluster_change();
    });
    node_->join();
}

void Controller::end(bool has_successor) {
    if (node_ && !has_successor) node_->leave();
    node_.reset();
    if (!has_successor) return;
    has_handed_over_ = true;
    webhooks_.configure({});
    if (state_store_) state_store_->stop_retrying();
}

void Controller::set_state(const std::string& id, OperatorState state) {
    overrides_.set_state(id, state, cluster_settings_.has_value(), WallClock::now());
    if (node_) node_->publish_override(id);
    apply();
    if (state != OperatorState::ready) return;
    // A backend that was ready already gets its probe too, since the operator may be waiting for one.
    for (const auto& upstream : upstreams_) {
        if (upstream->settings.name != config::BackendId::split(id).upstream) continue;
        for (const upstream::Entry& entry : upstream->entries) {
            if (entry.backend->name_id == id || entry.backend->address_id == id) ++entry.backend->enables;
        }
        links_.sync_states(upstream->settings.name);
    }
}

void Controller::set_weight(const std::string& id, const config::Backend& configured,
                            std::optional<int> weight) {
    // An override for a name covers all its addresses.
    if (const config::BackendId parts = config::BackendId::split(id); parts.backend == configured.name())
        std::erase_if(overrides_.weights, [&](const auto& entry) {
            return config::BackendId::split(entry.first).upstream == parts.upstream &&
                   entry.second.name == configured.name();
        });
    overrides_.weights.erase(id);
    if (weight) overrides_.weights[id] = {*weight, configured.name(), configured.weight};
    log::info("[operator] {} has {}", id,
              weight ? fmt::format("weight {}", *weight) : "its configured weight again");
    links_.republish();
}

Result<> Controller::override_probes(const config::Upstream& upstream, const config::Config& config,
                                     const std::optional<config::Settings>& changes) {
    if (!changes) {
        overrides_.probes.erase(upstream.name);
    } else if (Result<> taken = overrides_.override_probes(upstream, config, *changes); !taken) {
        return taken;
    }
    log::info("[operator] upstream={} restarts its checker, {} overrides", upstream.name,
              overrides_.probes.contains(upstream.name) ? "with" : "without");
    links_.republish();
    links_.restart_checker(upstream.name);
    return {};
}

void Controller::store(store::OnStored on_stored) {
    state_store_ && !has_handed_over_ ? state_store_->save(std::move(on_stored)) : on_stored({});
}

void Controller::run_task() {
    if (!is_active_) return;
    if (node_) node_->publish_view(upstreams_, config_hash_);
    if (state_store_) state_store_->save();
    webhooks_.deliver();
}

void Controller::apply() {
    for (const auto& upstream : upstreams_) {
        bool has_changed = false;
        for (const upstream::Entry& entry : upstream->entries)
            has_changed |= apply_to(*upstream, entry, true);
        if (has_changed) links_.sync_states(upstream->settings.name);
    }
    note_change();
}

bool Controller::apply_to(const upstream::Upstream& upstream, const upstream::Entry& entry, bool adds_event) {
    upstream::Backend& backend = *entry.backend;
    health::Votes votes;
    if (cluster_settings_ && cluster_settings_->policy != config::Policy::local &&
        upstream.settings.probes() != nullptr)
        votes = node_ && node_->has_full_count() ? node_->votes_on(backend) : backend.votes.load();
    const bool has_new_votes = backend.votes.exchange(votes) != votes;

    const state::StateOverride* latest = overrides_.state_for(backend.name_id, backend.address_id);
    const OperatorState state = latest != nullptr ? latest->state : OperatorState::ready;
    if (latest != nullptr && !adds_event && backend.state_since.load() == WallTime())
        backend.state_since = latest->set_at;
    if (backend.state == state) return has_new_votes;
    backend.state_since = latest != nullptr ? latest->set_at : WallClock::now();
    if (state == OperatorState::ready) backend.joined_at = loop_.now();
    // It may have been restarted since its last probe. The health thread takes over from here.
    if (adds_event && state == OperatorState::ready && upstream.settings.needs_verdicts()) {
        backend.first_probe_expected_until = loop_.now() + upstream::Backend::first_probe_grace;
        backend.awaits_verdict = true;
    }
    backend.state = state;
    if (!adds_event) return true;

    const bool is_from_another_node =
        latest != nullptr && node_ && !latest->node.empty() && latest->node != node_->settings().node;
    if (is_from_another_node && state == OperatorState::ready) ++backend.enables;
    const std::string reason = fmt::format("set to {} by an operator{}", upstream::name_of(state),
                                           is_from_another_node ? " on " + latest->node : "");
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

}  // namespace evenkeel::control
