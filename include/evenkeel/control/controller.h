#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "evenkeel/cluster/node.h"
#include "evenkeel/control/added_backends.h"
#include "evenkeel/notify/webhooks.h"
#include "evenkeel/state/saved_state.h"
#include "evenkeel/store/state_store.h"
#include "evenkeel/upstream/leaving.h"
#include "evenkeel/watchdog/kill_switch.h"

/// Overrides come in from the admin API and from the cluster, and health changes from the checkers.
/// `Controller` applies overrides and votes to the backends, and has the other threads pick them up. At the
/// end of the loop's turn it passes what has changed on to the state file, the cluster and webhooks.
namespace evenkeel::control {

/// Owns the operators' overrides, and the backends that they have added. It lives on the main thread.
class Controller final : event::Task {
public:
    /// What ties the controller to the rest of the process.
    struct Links {
        notify::EventLog& events;
        discovery::Sources& sources;
        const watchdog::KillSwitch& kill_switch;
        /// Has the other threads take in the states and votes of that upstream's backends.
        std::function<void(const std::string& upstream)> sync_states;
        std::function<void(const std::string& upstream)> restart_checker;
        /// Assembles the upstreams again, with the overrides as they are now.
        std::function<void()> republish;
        std::function<void(bool has_new_backends)> on_cluster_change;
    };

    Controller(event::Loop& loop, Links links, std::optional<std::string> state_file);

    /// What the state file holds, if there is one.
    state::SavedState recover();
    void inherit(const state::SavedState& saved);
    void save(state::SavedState& saved) const;

    /// So that a start can wait, while `awaits_cluster`, for the overrides that it has missed.
    void join_early(const std::optional<config::Cluster>& settings);
    bool awaits_cluster() const { return node_ && node_->is_on_first_try(); }

    /// Returns a warning for each override that the config puts an end to.
    std::vector<std::string> configure(const config::Config& config);
    /// Of addresses that the last process knew, and no name's answer has now.
    void remember(std::vector<upstream::DepartedBackend> backends) {
        departed_.remember(std::move(backends));
    }
    /// Gives new backends their states and votes, before any other thread sees them.
    void adopt(const upstream::Upstreams& upstreams);

    /// Until `begin`, the file, the cluster and webhooks may be another process's. `pause` is for as long as
    /// they may be the next one's.
    void begin();
    void pause();
    void end(bool has_successor);
    bool is_busy() const { return (state_store_ && state_store_->is_busy()) || webhooks_.is_posting(); }

    /// An ID may be a name's or an address's. `configured` is the listed backend that it comes under.
    void set_state(const std::string& id, upstream::OperatorState state);
    void set_weight(const std::string& id, const config::Backend& configured, std::optional<int> weight);
    /// `replaced` names an added backend that goes in the same step.
    void add_backend(const std::string& upstream, const config::Backend& backend,
                     const std::optional<std::string>& replaced);
    void remove_backend(const std::string& id);
    /// Without `changes`, all of that upstream's overrides go.
    Result<> override_probes(const config::Upstream& upstream, const config::Config& config,
                             const std::optional<config::Settings>& changes);

    /// Something that the state file, the cluster or webhooks follow may have changed.
    void note_change() { loop_.defer(*this); }
    /// Calls back once all is on disk, or at once without a state file, or if that is now a successor's.
    void store(store::OnStored on_stored);

    const state::Overrides& overrides() const { return overrides_; }
    const AddedBackends& added_backends() const { return added_; }
    const upstream::Leaving& leaving() const { return leaving_; }
    const std::string& config_hash() const { return config_hash_; }
    const notify::Webhooks& webhooks() const { return webhooks_; }
    /// Either is null unless it is configured.
    const store::StateStore* state_store() const { return state_store_.get(); }
    const cluster::Node* node() const { return node_.get(); }

private:
    void run_task() override;
    void follow_cluster_settings();
    void forget_overrides_of_removed(const upstream::Upstreams& next);
    void record_addition(const std::string& id, const std::optional<config::Backend>& backend);
    void apply();
    /// Returns whether that changed anything.
    bool apply_to(const upstream::Upstream& upstream, const upstream::Entry& entry, bool adds_event);

    event::Loop& loop_;
    Links links_;
    std::optional<std::string> state_file_;
    std::optional<config::Cluster> cluster_settings_;
    std::string config_hash_;
    upstream::Upstreams upstreams_;
    state::Overrides overrides_;
    AddedBackends added_{links_.sources};
    upstream::Departed departed_;
    upstream::Leaving leaving_;
    notify::Webhooks webhooks_;
    notify::Webhooks::Cursors inherited_cursors_;
    std::unique_ptr<store::StateStore> state_store_;
    std::shared_ptr<cluster::NatsThread> nats_thread_;
    std::shared_ptr<cluster::Node> node_;
    bool is_active_ = false;
    bool has_handed_over_ = false;
    bool state_file_is_unread_ = false;
};

}  // namespace evenkeel::control
