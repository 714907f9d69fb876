#include "evenkeel/control/controller.h"

#include <fmt/format.h>

#include <unordered_map>

#include "evenkeel/config/backend_id.h"
#include "evenkeel/config/disclosure.h"
#include "evenkeel/store/state_file.h"

namespace evenkeel::control {

namespace {

using upstream::OperatorState;

void log_new_refusals(const upstream::Upstreams& previous, const upstream::Upstreams& next) {
    constexpr int most_lines = 20;
    std::set<std::tuple<std::string_view, std::string_view, std::string_view>> known;
    for (const auto& upstream : previous) {
        for (const auto& [name, reason] : upstream->refused)
            known.emplace(upstream->settings.name, name, reason);
    }
    int count = 0;
    for (const auto& upstream : next) {
        for (const auto& [name, reason] : upstream->refused) {
            if (!known.contains({upstream->settings.name, name, reason}) && ++count <= most_lines)
                log::warn("[discovery] upstream={} refuses {}: {}", upstream->settings.name, name, reason);
        }
    }
    if (count > most_lines)
        log::warn("[discovery] {} more targets are refused; see status", count - most_lines);
}

}  // namespace

Controller::Controller(event::Loop& loop, Links links, std::optional<std::string> state_file)
    : loop_(loop),
      links_(std::move(links)),
      state_file_(std::move(state_file)),
      webhooks_(loop, links_.events, links_.sources.resolver()) {}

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
    added_.records() = saved.additions;
    added_.sync();
    departed_.remember(saved.departed);
    inherited_cursors_ = saved.webhook_cursors;
}

void Controller::save(state::SavedState& saved) const {
    saved.overrides = overrides_;
    saved.additions = *added_.snapshot();
    saved.lists = links_.sources.lists();
    saved.departed = *departed_.list();
    saved.webhook_cursors = webhooks_.cursors();
}

std::vector<std::string> Controller::configure(const config::Config& config) {
    config_hash_ = config::hash_of(config);
    webhooks_.configure(config.webhooks, std::exchange(inherited_cursors_, {}));
    cluster_settings_ = config.cluster;
    if (is_active_) follow_cluster_settings();
    std::vector<std::string> warnings = overrides_.yield_to(config);
    std::ranges::copy(added_.yield_to(config), std::back_inserter(warnings));
    return warnings;
}

void Controller::adopt(const upstream::Upstreams& upstreams) {
    forget_overrides_of_removed(upstreams);
    departed_.update(upstreams_, upstreams, loop_.now());
    leaving_.update(upstreams_, upstreams);
    log_new_refusals(upstreams_, upstreams);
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
    std::set<std::string> remaining = upstream::ids_in(next);
    // Those that only a setting keeps out are back once it is mended.
    for (const auto& [id, record] : added_.records()) {
        if (!record.backend.empty()) remaining.insert(id);
    }
    for (const auto& upstream : next) {
        for (const auto& [name, reason] : upstream->refused)
            remaining.insert(config::id_of(upstream->settings.name, name));
    }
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
    for (const auto& upstream : next) {
        if (overrides_.weights.empty() || !upstream->settings.discovery) continue;
        std::unordered_map<std::string, int> listed;
        for (const config::Backend& backend : upstream->settings.backends)
            listed[backend.name()] = backend.weight;
        std::erase_if(overrides_.weights, [&](const auto& entry) {
            const bool is_outdated =
                config::BackendId::split(entry.first).upstream == upstream->settings.name &&
                listed[entry.second.name] != entry.second.configured;
            if (is_outdated)
                log::warn("the override of the weight of {} is gone, since its source has changed it",
                          entry.first);
            return is_outdated;
        });
    }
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
                return store::Snapshot{upstreams_,
                                       overrides_,
                                       links_.kill_switch.is_on(watchdog::KillSwitch::Source::api),
                                       &links_.events,
                                       departed_.list(),
                                       links_.sources.lists(),
                                       added_.snapshot()};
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
    node_ = std::make_shared<cluster::Node>(
        loop_, nats_thread_, *cluster_settings_, overrides_.states, added_.records(), [this] {
            const bool has_new_backends = node_->take_new_additions() && added_.sync(node_->settings().node);
            apply();
            links_.on_cluster_change(has_new_backends);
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
    if (node_) node_->publish_override(id, cluster::Topic::states);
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

void Controller::add_backend(const std::string& upstream, const config::Backend& backend,
                             const std::optional<std::string>& replaced) {
    const std::string id = config::id_of(upstream, backend.name());
    const bool is_new = !links_.sources.added_to(upstream).contains(backend.name());
    if (replaced) record_addition(config::id_of(upstream, *replaced), std::nullopt);
    // A cluster keeps the state of a backend that was drained and then removed.
    for (const std::string& each : {id, config::id_of(upstream, backend.target())}) {
        const auto old = overrides_.states.find(each);
        if (is_new && !replaced && old != overrides_.states.end() &&
            old->second.state != OperatorState::ready)
            set_state(each, OperatorState::ready);
    }
    record_addition(id, backend);
    if (!added_.sync()) return;
    log::info("[operator] {} was {}", id, is_new ? "added" : "changed");
    links_.republish();
}

void Controller::remove_backend(const std::string& id) {
    record_addition(id, std::nullopt);
    added_.sync();
    log::info("[operator] {} was removed", id);
    links_.republish();
}

void Controller::record_addition(const std::string& id, const std::optional<config::Backend>& backend) {
    added_.set(id, backend, cluster_settings_.has_value());
    if (node_) node_->publish_override(id, cluster::Topic::additions);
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
