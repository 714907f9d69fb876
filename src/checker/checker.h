#pragma once

#include <memory>
#include <string>
#include <unordered_map>
#include <unordered_set>

#include "announcer.h"
#include "concurrency_limiter.h"
#include "evenkeel/checker/checkers.h"
#include "evenkeel/health/health_policy.h"
#include "evenkeel/probe/prober.h"

namespace evenkeel::checker {

/// Feeds one upstream's health policy with probes and outcomes, and publishes its transitions.
class Checker final : event::Task {
public:
    using CheckedBackends = std::unordered_map<const upstream::Backend*, CheckedBackend>;

    Checker(event::Loop& loop, notify::EventLog& events, probe::RateLimit& urgent_probes,
            const OnChange& on_change);

    void update(std::shared_ptr<const upstream::Upstream> upstream);
    void handle(CheckedBackend& checked, const upstream::Report& report);
    /// Call it after a batch of reports.
    void publish_overdue_time();
    /// Reads the operator's states and the cluster's votes from the backends.
    void sync_states();
    void restart();

    CheckedBackends& backends() { return backends_; }

private:
    void update_probing();
    void update_agents();
    void take_advice(CheckedBackend& checked, health::Advice advice);
    void doubt_role(CheckedBackend& checked);
    void update_use();
    void close_strays(const CheckedBackend& proven);
    void handle_enables(CheckedBackend& checked, std::uint32_t enables);
    void expire_verdict(CheckedBackend& checked, const std::string& cause);
    void keep_verdicts_current();
    void update_reachability();
    void update_pace(CheckedBackend& checked);
    void note_ejection(CheckedBackend& checked, bool was_on_trial);
    void update_connect_check(CheckedBackend& checked);
    void on_connect_check(CheckedBackend& checked, const probe::Outcome& outcome);
    void on_probe(CheckedBackend& checked, const probe::Outcome& outcome);
    void on_transition(CheckedBackend& checked, const health::Transition& transition);
    void publish(CheckedBackend& checked);
    std::optional<WallTime> earliest_return(const CheckedBackend& checked) const;
    void advance();
    void run_task() override;
    const config::Upstream& settings() const { return upstream_->settings; }

    event::Loop& loop_;
    Announcer announcer_;
    probe::RateLimit& urgent_probes_;
    const OnChange& on_change_;
    std::shared_ptr<const upstream::Upstream> upstream_;
    CheckedBackends backends_;
    std::vector<CheckedBackend*> in_order_;  ///< Of the config.
    /// Backends whose pace and connect check are to be updated at the end of the turn.
    std::unordered_set<CheckedBackend*> changed_;
    health::HealthPolicy policy_;
    std::unique_ptr<ConcurrencyLimiter> limiter_;  ///< Under `concurrency = "adaptive"`.
    event::Timer advance_timer_;
    event::Timer expiry_timer_;
    TimePoint next_stray_check_;
    bool use_awaits_verdict_ = false;
    bool is_empty_ = false;
    bool is_unreachable_ = false;  ///< No eligible backend takes connections.
};

}  // namespace evenkeel::checker
