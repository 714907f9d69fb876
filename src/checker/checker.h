#pragma once

#include <memory>
#include <string>
#include <unordered_map>
#include <unordered_set>

#include "evenkeel/checker/checkers.h"
#include "evenkeel/health/health_policy.h"
#include "evenkeel/probe/prober.h"

namespace evenkeel::checker {

/// A backend as the health thread sees it.
struct CheckedBackend : health::HealthState {
    enum class Restart : std::uint8_t {
        not_suspected,
        suspected,  ///< The backend was ejected for dropping connections.
        under_way,  ///< The backend refuses connections.
        over,       ///< The backend accepts connections again.
    };

    const upstream::Entry* entry = nullptr;
    std::unique_ptr<probe::Prober> prober;
    /// Connects to the backend while it is ejected, to notice when a restart is over.
    std::unique_ptr<probe::Prober> connect_check;
    Restart restart = Restart::not_suspected;
    int failed_trials = 0;      ///< In a row, each after a restart had seemed over.
    bool was_unprobed = false;  ///< The backend was disabled, so its verdict is stale.
    Duration expected_until{};  ///< Until then, probes are expected to pass soon and so come faster.

    upstream::Backend& backend() const { return *entry->backend; }
};

/// Feeds one upstream's health policy with probes and outcomes, and publishes its transitions.
class Checker final : event::Task {
public:
    using CheckedBackends = std::unordered_map<const upstream::Backend*, CheckedBackend>;

    Checker(event::Loop& loop, notify::EventLog& events, probe::RateLimit& urgent_probes,
            const OnChange& on_change);

    void update(std::shared_ptr<const upstream::Upstream> upstream);
    void handle(CheckedBackend& checked, const upstream::Report& report);
    /// Reads the operator's states and the cluster's votes from the backends.
    void sync_states();
    void restart();

    CheckedBackends& backends() { return backends_; }

private:
    void update_probing();
    void handle_enables(CheckedBackend& checked);
    void expire_verdict(CheckedBackend& checked, const std::string& cause);
    void keep_verdicts_current();
    void update_reachability();
    void update_pace(CheckedBackend& checked);
    void note_ejection(CheckedBackend& checked, bool was_on_trial);
    void update_connect_check(CheckedBackend& checked);
    void on_connect_check(CheckedBackend& checked, const probe::Outcome& outcome);
    void on_probe(CheckedBackend& checked, const probe::Outcome& outcome);
    void on_transition(CheckedBackend& checked, const health::Transition& transition);
    void announce(const CheckedBackend& checked, const health::Transition& transition, bool was_healthy);
    void publish(CheckedBackend& checked);
    std::optional<WallTime> earliest_return(const CheckedBackend& checked) const;
    void advance();
    void run_task() override;
    const config::Upstream& settings() const { return upstream_->settings; }

    event::Loop& loop_;
    notify::EventLog& events_;
    probe::RateLimit& urgent_probes_;
    const OnChange& on_change_;
    std::shared_ptr<const upstream::Upstream> upstream_;
    CheckedBackends backends_;
    /// Backends whose pace and connect check are to be updated at the end of the turn.
    std::unordered_set<CheckedBackend*> changed_;
    health::HealthPolicy policy_;
    event::Timer advance_timer_;
    event::Timer expiry_timer_;
    bool is_empty_ = false;
    bool is_unreachable_ = false;  ///< No eligible backend takes connections.
};

}  // namespace evenkeel::checker
