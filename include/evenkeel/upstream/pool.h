#pragma once

#include <array>
#include <memory>
#include <span>
#include <unordered_map>
#include <vector>

#include "evenkeel/balance/candidates.h"
#include "evenkeel/upstream/hedge_delay.h"
#include "evenkeel/upstream/member.h"
#include "evenkeel/upstream/overdue_watch.h"
#include "evenkeel/upstream/queue.h"
#include "evenkeel/upstream/reporter.h"
#include "evenkeel/upstream/retry_budget.h"

/// Backends, and their use by requests. A reload assembles an immutable `Upstream`, whose `Backend`s all
/// threads share. Each worker mirrors it in a `Pool` of `Member`s. A request's `Selector` asks the pool for a
/// backend, or waits in the `Queue`, and gives the backend to a `Lease`. The lease counts the request as in
/// flight, and sends its outcome through the `Reporter` to the health thread.
namespace evenkeel::upstream {

/// What ties a request to a backend.
struct Affinity {
    balance::Key key = {};
    std::optional<std::uint64_t> identity = {};  ///< From its cookie.
};

/// Why a request has no backend.
enum class Shortage : std::uint8_t {
    no_backend,
    no_room,     ///< All backends are at `max_connections`. The request may wait.
    no_verdict,  ///< Some backends have yet to be probed. The request may wait.
    overload,    ///< The upstream is at its adaptive concurrency limit.
};

/// An upstream as one worker sees it. Reloads update it in place, so a retry uses the new backends.
class Pool {
public:
    Pool(event::Loop& loop, std::size_t worker, Reporter& reporter, std::shared_ptr<UpstreamState> state,
         Queue::Wake wake);

    void update(std::shared_ptr<const Upstream> upstream, Duration drain_timeout);
    /// The upstream was removed from the config. A listener that was removed with it can use it while
    /// draining.
    void retire(Duration drain_timeout);

    /// Reads which backends are healthy now, and acts on the requests in flight on the others.
    void refresh();

    /// Chooses a backend as for a retry, which takes no turn from real requests, and sends it nothing.
    void dry_run();

    void serve_queue() { queue_.serve_soon(); }

    const config::Upstream& settings() const { return upstream_->settings; }
    const balance::Algorithm& algorithm() const { return upstream_->algorithm; }
    bool shares_cookie() const { return upstream_->shares_cookie; }
    /// Null if no backend has that identity, or there is no `sticky_cookie`.
    const Member* find(std::uint64_t identity) const;
    /// Whether its backends may get unlike requests, so that outcomes must say what was asked.
    bool has_tied_requests() const { return has_tied_requests_; }

    /// Whether a client that is on `member` already may stay. It may on a draining backend.
    bool may_keep(const Member& member) const;

    /// It lasts as long as the pool, and so across reloads.
    HedgeDelay& hedge_delay(std::uint64_t route) { return hedge_delays_[route]; }
    void count_hedge_won() { counts().hedges_won.add(); }

    /// Whether the backend was the first to speak on the latest TCP connection, as a mail server is.
    bool backends_speak_first = false;

private:
    friend class Lease;
    friend class Selector;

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
        bool is_stall_trial = false;
        Shortage shortage = Shortage::no_backend;  ///< Without a member.

        static Choice none(Shortage why) { return {.member = nullptr, .shortage = why}; }
        bool is_final() const { return member || shortage != Shortage::no_backend; }
    };

    /// Which of the eligible backends will do, from the strictest on.
    enum class Accepts : std::uint8_t { unsuspected, suspected_too, any };

    /// The chosen member has the request counted as in flight.
    Choice choose(const Request& request);
    Choice choose_by_cookie(const Request& request);
    Choice choose_stall_trial(const Request& request);
    Choice choose_for_hedge(const Request& request);
    Choice choose_among_eligible(const Request& request, bool avoids_refusing);
    Choice choose_in(balance::Candidates& tier, Accepts accepts, const Request& request,
                     bool avoids_refusing);
    Choice choose_among_ejected(const Request& request);
    template <typename Usable>
    const std::shared_ptr<Member>* pick(balance::Candidates& tier, bool is_retry, balance::Key key,
                                        Usable usable);
    /// Counts the request as in flight, unless the backend has just become full or been drained.
    bool acquire_slot(Member& member);
    void release_slot(Member& member);
    /// Undoes a choice that will not be used.
    void cancel(const Choice& choice);
    bool is_worth_waiting_for(const Member& member) const;
    bool awaits_verdicts(const Request& request) const;
    bool has_room_among(std::span<const Backend* const> backends) const;
    /// From 0 to 1, as `slow_start` passes.
    double warmth_of(const Backend& backend) const;
    bool spend_retry();
    bool spend_hedge();
    bool is_overloaded() const {
        return limits_concurrency_ && state_->outstanding >= state_->concurrency_limit;
    }
    bool spills(balance::Key key);
    balance::Candidates& serving_tier() { return primaries_.backends().empty() ? backups_ : primaries_; }
    UpstreamState::Counts& counts() { return state_->counts[worker_]; }
    void update_candidates();
    void close_stand_ins();
    /// Whether clients stay with the backends in use, even while those are on trial.
    bool keeps_to_one_tier() const { return settings().failback != config::Failback::new_clients; }
    void update_spill();
    void update_drain_deadlines(Duration drain_timeout);

    event::Loop& loop_;
    std::size_t worker_;
    Reporter& reporter_;
    std::shared_ptr<UpstreamState> state_;
    std::shared_ptr<const Upstream> upstream_;
    std::vector<std::shared_ptr<Member>> members_;  ///< One for each of the upstream's entries.
    std::vector<std::weak_ptr<Member>> retired_;
    balance::Candidates primaries_;
    balance::Candidates backups_;
    std::unordered_map<std::uint64_t, std::size_t> by_identity_;  ///< Under `sticky_cookie`.
    std::vector<const std::shared_ptr<Member>*> ejected_;         ///< In the order in which to recall them.
    std::vector<std::size_t> stalled_;                            ///< In the serving tier.
    std::size_t requests_since_trial_ = 0;
    double spill_ = 0;  ///< The part of the traffic that goes to backups while primaries serve too.
    double spill_owed_ = 0;
    std::unordered_map<std::uint64_t, HedgeDelay> hedge_delays_;
    OverdueWatch overdue_watch_;
    Queue queue_;
    event::Timer warming_timer_;
    RetryBudget retry_budget_;
    Duration closes_at_ = Duration::max();
    std::uint32_t failbacks_seen_;
    bool ignores_health_ = false;
    bool has_backups_ = false;
    bool has_tied_requests_ = false;
    bool watches_overdue_ = false;
    bool limits_concurrency_ = false;
};

}  // namespace evenkeel::upstream
