#pragma once

#include <array>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "evenkeel/balance/balancer.h"
#include "evenkeel/base/list.h"
#include "evenkeel/event/timer.h"
#include "evenkeel/http/connection_pool.h"
#include "evenkeel/upstream/backend.h"

namespace evenkeel::upstream {

class Lease;

/// Tells the health thread that a backend has failed `fail_threshold` times in a row, and how.
using ReportStreak = std::function<void(std::shared_ptr<Backend>, health::Failure, std::string cause)>;

/// A backend as one worker sees it. Leases keep it alive after it has left its pool.
class Member {
public:
    Member(event::Loop& loop, std::shared_ptr<Backend> shared)
        : backend(std::move(shared)), drain_timer_(loop, event::Callback::to<&Member::cut_leases>(this)) {}

    /// It was removed from the config: what is in flight gets `drain_timeout` to finish.
    void retire(Duration drain_timeout);
    bool is_retired() const { return is_retired_; }

    const std::shared_ptr<Backend> backend;
    http::ConnectionPool idle_connections;
    List<Lease> leases;

private:
    void cut_leases();

    event::Timer drain_timer_;
    bool is_retired_ = false;
};

/// An upstream as one worker sees it. Reloads update it in place, so a retry uses the new backends.
class Pool {
public:
    Pool(event::Loop& loop, std::size_t worker, ReportStreak report_streak);

    void update(std::shared_ptr<const Upstream> upstream, Duration drain_timeout);
    void retire(Duration drain_timeout);

    /// Takes in which backends are healthy now.
    void refresh();

    const config::Upstream& settings() const { return upstream_->settings; }
    bool is_eligible(const Member& member) const;

private:
    friend class Lease;

    std::shared_ptr<Member> choose(std::span<const Backend* const> tried);

    event::Loop& loop_;
    std::size_t worker_;
    ReportStreak report_streak_;
    std::shared_ptr<const Upstream> upstream_;
    std::vector<std::shared_ptr<Member>> members_;
    std::vector<std::shared_ptr<Member>> eligible_;
    balance::Balancer balancer_;
    /// A retry that took a turn would hand the next request to the backend that has just failed.
    balance::Balancer retry_balancer_;
    Random random_ = Random::unpredictable();
};

}  // namespace evenkeel::upstream
