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
    std::optional<std::uint64_t> hash = {};      ///< Of its key, under `hash`.
    std::optional<std::uint64_t> identity = {};  ///< From its cookie.
};

/// Why a request has no backend.
enum class Shortage : std::uint8_t {
    no_backend,
    no_room,     ///< It may wait: all are at `max_connections`.
    no_verdict,  ///< It may wait: some have yet to be probed.
};

/// An upstream as one worker sees it. Reloads update it in place, so a retry uses the new backends.
class Pool {
public:
    Pool(event::Loop& loop, std::size_t worker, Reporter& reporter, std::shared_ptr<UpstreamState> state,
         Queue::Wake wake);

    void update(std::shared_ptr<const Upstream> upstream, Duration drain_timeout);
    /// It was removed from the config. A listener that went with it can use it while that drains.
    void retire(Duration drain_timeout);

    /// Takes in which backends are healthy now, and acts on what is in flight on the others.
    void refresh();

    /// Chooses a backend as for a retry, which takes no turn from real requests, and sends it nothing.
    void dry_run();

    void serve_queue() { queue_.serve_soon(); }

    const config::Upstream& settings() const { return upstream_->settings; }
    bool shares_cookie() const { return upstream_->shares_cookie; }
    /// Null if no backend has that identity, or there is no `sticky_cookie`.
    const Member* find(std::uint64_t identity) const;
    /// Whether its backends may get unlike requests, so that outcomes must say what was asked.
    bool has_tied_requests() const { return has_tied_requests_; }

    /// Whether a client that is on it already may stay, as it may on one that is draining.
    bool may_keep(const Member& member) const;

private:
    friend class Lease;

    /// The eligible backends of one rank.
    struct Candidates {
        explicit Candidates(std::size_t worker);

        std::vector<const std::shared_ptr<Member>*> members;
        balance::Balancer balancer;
        /// A retry that took a turn would hand the next request to the backend that has just failed.
        balance::Balancer retry_balancer;
    };

    struct Request {
        std::span<const Backend* const> tried;
        const Affinity& affinity;
        bool may_recall = true;

        bool has_tried(const Member& member) const {
            return std::ranges::find(tried, member.backend.get()) != tried.end();
        }
    };

    struct Choice {
        std::shared_ptr<Member> member;
        std::optional<TrialSlot::Claim> trial = {};
        health::Tie tie = health::Tie::none;
        bool is_recall = false;
        Shortage shortage = Shortage::no_backend;  ///< Without a member.

        static Choice none(Shortage why) { return {.member = nullptr, .shortage = why}; }
        bool is_final() const { return member || shortage != Shortage::no_backend; }
    };

    /// Which of the eligible backends will do, from the strictest on.
    enum class Accepts : std::uint8_t { free, suspected_too, any };

    /// The member that it gives has the request counted as in flight.
    Choice choose(const Request& request);
    Choice choose_by_cookie(const Request& request);
    Choice choose_among_eligible(const Request& request, bool avoids_refusing);
    Choice choose_in(Candidates& tier, Accepts accepts, const Request& request, bool avoids_refusing);
    Choice choose_among_ejected(const Request& request);
    template <typename Usable>
    const std::shared_ptr<Member>* pick(Candidates& tier, bool is_retry, const Affinity& affinity,
                                        Usable usable);
    /// Counts the request as in flight, unless the backend has just become full or been drained.
    bool acquire_slot(Member& member);
    void give_back(const Choice& choice);
    bool is_worth_waiting_for(const Member& member) const;
    bool awaits_verdicts(const Request& request) const;
    void release_slot(Backend& backend);
    bool has_room_among(std::span<const Backend* const> backends) const;
    /// From 0 to 1, as `slow_start` passes.
    double warmth_of(const Backend& backend) const;
    bool spend_retry();
    void update_candidates();
    void update_drain_deadlines(Duration drain_timeout);

    event::Loop& loop_;
    std::size_t worker_;
    Reporter& reporter_;
    std::shared_ptr<const Upstream> upstream_;
    std::vector<std::shared_ptr<Member>> members_;
    std::vector<std::weak_ptr<Member>> retired_;
    std::array<Candidates, 2> tiers_;                             ///< The backups are second.
    std::unordered_map<std::uint64_t, std::size_t> by_identity_;  ///< Under `sticky_cookie`.
    std::vector<const std::shared_ptr<Member>*> ejected_;         ///< In the order in which to recall them.
    Queue queue_;
    event::Timer warming_timer_;
    RetryBudget retry_budget_;
    Duration closes_at_ = Duration::max();
    bool ignores_health_ = false;
    bool has_backups_ = false;
    bool has_tied_requests_ = false;
};

}  // namespace evenkeel::upstream
