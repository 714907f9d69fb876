#pragma once

#include <array>
#include <memory>
#include <span>
#include <unordered_map>
#include <vector>

#include "evenkeel/balance/balancer.h"
#include "evenkeel/upstream/member.h"
#include "evenkeel/upstream/queue.h"
#include "evenkeel/upstream/reporter.h"

namespace evenkeel::upstream {

/// What ties a request to a backend.
struct Affinity {
    std::optional<std::uint64_t> hash = {};
    std::optional<std::uint64_t> identity = {};  ///< From its cookie.
};

/// An upstream as one worker sees it. Reloads update it in place, so a retry uses the new backends.
class Pool {
public:
    Pool(event::Loop& loop, std::size_t worker, Reporter& reporter, std::shared_ptr<UpstreamState> state,
         Queue::Nudge nudge);

    void update(std::shared_ptr<const Upstream> upstream, Duration drain_timeout);
    /// It was removed from the config. A listener that went with it can use it while that drains.
    void retire(Duration drain_timeout);

    /// Takes in which backends are healthy now, and acts on what is in flight on the others.
    void refresh();

    /// Chooses a backend as for a retry, which takes no turn from real requests, and sends it nothing.
    void rehearse();

    void serve_queue() { queue_.serve_soon(); }

    const config::Upstream& settings() const { return upstream_->settings; }
    /// Whether a client that is on it already may stay, as it may on one that is draining.
    bool may_keep(const Member& member) const;

private:
    friend class Lease;

    /// The eligible backends of one rank.
    struct Roster {
        explicit Roster(std::size_t worker);

        std::vector<const std::shared_ptr<Member>*> members;
        balance::Balancer balancer;
        /// A retry that took a turn would hand the next request to the backend that has just failed.
        balance::Balancer retry_balancer;
    };

    struct Choice {
        std::shared_ptr<Member> member;
        std::optional<TrialSlot::Claim> trial = {};
        bool is_full = false;  ///< There is no member only because of `max_connections`.
    };

    /// The member that it gives has the request counted as in flight.
    Choice choose(std::span<const Backend* const> tried, const Affinity& affinity);
    Choice choose_among_ready(std::span<const Backend* const> tried, const Affinity& affinity);
    template <typename Usable>
    const std::shared_ptr<Member>* pick(Roster& roster, bool is_retry, const Affinity& affinity,
                                        Usable usable);
    void release_place(Backend& backend);
    bool has_room_among(std::span<const Backend* const> backends) const;
    /// From 0 to 1, as `slow_start` passes.
    double warmth_of(const Backend& backend) const;
    bool spend_retry();
    void fill_rosters();
    void review_retired(Duration drain_timeout);

    event::Loop& loop_;
    std::size_t worker_;
    Reporter& reporter_;
    std::shared_ptr<const Upstream> upstream_;
    std::vector<std::shared_ptr<Member>> members_;
    std::vector<std::weak_ptr<Member>> retired_;
    std::array<Roster, 2> rosters_;                               ///< The backups are second.
    std::unordered_map<std::uint64_t, std::size_t> by_identity_;  ///< Under `sticky_cookie`.
    Queue queue_;
    event::Timer warming_timer_;
    health::RetryBudget retry_budget_;
    Duration closes_at_ = Duration::max();
    bool ignores_health_ = false;
};

}  // namespace evenkeel::upstream
