#pragma once

#include <array>
#include <memory>
#include <span>
#include <vector>

#include "evenkeel/balance/balancer.h"
#include "evenkeel/upstream/member.h"
#include "evenkeel/upstream/reporter.h"

namespace evenkeel::upstream {

/// An upstream as one worker sees it. Reloads update it in place, so a retry uses the new backends.
class Pool {
public:
    Pool(event::Loop& loop, std::size_t worker, Reporter& reporter);

    void update(std::shared_ptr<const Upstream> upstream, Duration drain_timeout);
    /// It was removed from the config. A listener that went with it can use it while that drains.
    void retire(Duration drain_timeout);

    /// Takes in which backends are healthy now, and acts on what is in flight on the others.
    void refresh();

    /// Chooses a backend as for a retry, which takes no turn from real requests, and sends it nothing.
    void rehearse();

    const config::Upstream& settings() const { return upstream_->settings; }
    bool is_eligible(const Member& member) const;

private:
    friend class Lease;

    /// The eligible backends of one rank.
    struct Roster {
        explicit Roster(std::size_t worker);
        void reweigh(config::Balance algorithm);

        std::vector<std::shared_ptr<Member>> members;
        balance::Balancer balancer;
        /// A retry that took a turn would hand the next request to the backend that has just failed.
        balance::Balancer retry_balancer;
    };

    struct Choice {
        std::shared_ptr<Member> member;
        std::optional<TrialSlot::Claim> trial = {};
    };

    Choice choose(std::span<const Backend* const> tried);
    template <typename Admits>
    const std::shared_ptr<Member>* find(std::span<const Backend* const> tried, Admits admits);
    bool spend_retry();

    event::Loop& loop_;
    std::size_t worker_;
    Reporter& reporter_;
    std::shared_ptr<const Upstream> upstream_;
    std::vector<std::shared_ptr<Member>> members_;
    std::array<Roster, 2> rosters_;  ///< The backups are second.
    health::RetryBudget retry_budget_;
    Duration closes_at_ = Duration::max();
    bool ignores_health_ = false;
};

}  // namespace evenkeel::upstream
