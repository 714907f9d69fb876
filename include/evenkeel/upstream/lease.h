#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "evenkeel/net/fault.h"
#include "evenkeel/upstream/pool.h"

namespace evenkeel::upstream {

/// One request's or TCP connection's use of an upstream: the backend it is on, those it has tried, and
/// what it learnt about them.
class Lease : public Link<Lease> {
public:
    class Holder {
    public:
        /// It must leave its backend: that was removed and its time is up, or is down under `close_on_down`.
        virtual void on_revoked() = 0;
        /// Probes of its backend time out, and another is eligible.
        virtual void on_backend_hung() {}

        /// One of these two ends a `wait`.
        virtual void on_dequeued() {}
        virtual void on_rejected(Shortage /*shortage*/) {}
        virtual bool has_client_left() const { return false; }

    protected:
        ~Holder() = default;
    };

    enum class Budget : std::uint8_t { exempt, charged };
    /// Whether the client would otherwise get an error, which makes an ejected backend worth a try.
    enum class Recall : std::uint8_t { allowed, not_worth_it };

    Lease(event::Loop& loop, Holder& holder)
        : holder_(holder), settle_timer_(loop, event::Callback::to<&Lease::succeed_so_far>(this)) {}
    ~Lease() { end(); }

    void begin(std::shared_ptr<Pool> pool, const Affinity& affinity, const health::RequestTraits& traits);
    void end();

    /// Moves to a backend not yet tried. It stays if there is none, or no attempt or budget is left.
    [[nodiscard]] bool try_next(Budget budget = Budget::exempt, Recall recall = Recall::allowed);
    /// Begins on this backend, without asking the balancer.
    void use(std::shared_ptr<Member> member);

    /// Why `try_next` has failed.
    Shortage shortage() const { return shortage_; }
    /// Leaves its backend, and joins the queue. False if waiting would not help, or the queue is full.
    [[nodiscard]] bool wait();

    void note_connection(bool is_reused) { attempt_.reused_connection = is_reused; }
    void note_sign_of_stopping() const { member_->backend->last_sign_of_stopping = pool_->loop_.now(); }
    /// `latency` is nothing if the head came before the request's end.
    void note_response(int status, std::optional<Duration> latency);
    /// A stream can last for hours, so one that has gone well for a second counts as a success.
    void succeed_unless_it_soon_fails() { settle_timer_.expire_in(1s); }

    /// An attempt has one outcome: a failure takes the place of an earlier success. Without either, no blame.
    void succeed();
    /// The same while the response goes on.
    void succeed_so_far();
    void fail(health::Failure failure, std::string cause);
    /// The backend has said nothing for that long, which counts against it only if that is unusual.
    void fail_in_silence(health::Failure failure, std::string cause, Duration silence);
    /// Likewise, and only then is it a failure in the metrics.
    void suspect_silence(health::Failure failure, std::string cause, Duration silence, bool has_head);
    /// It failed, but not by the backend's fault.
    void excuse() { attempt_.has_failed = true; }
    /// Like `fail`, unless it is our own shortage.
    void fail_to_connect(const net::Fault& fault);
    void fail_to_connect_in_time();

    Duration attempt_time() const { return pool_->loop_.now() - attempt_.began; }
    bool is_trial() const { return attempt_.trial.has_value(); }
    /// Whether a connection that it made may serve another request.
    bool is_current() const { return !member_->is_retired() && attempt_.identity == member_->identity(); }

    const Pool& pool() const { return *pool_; }
    const std::shared_ptr<Member>& member() const { return member_; }
    Holder& holder() const { return holder_; }

private:
    friend class Queue;

    /// False if there is no room yet, and those behind it must wait too.
    bool take_turn();
    bool has_queue_timed_out() const;
    void give_up_waiting();
    void stop_waiting();
    TimePoint waiting_since() const { return attempt_.began; }
    const std::shared_ptr<Pool>& shared_pool() const { return pool_; }

    struct Attempt {
        TimePoint began;
        std::optional<TrialSlot::Claim> trial;
        std::uint32_t identity = 0;
        health::Tie tie = health::Tie::none;
        std::optional<Duration> latency = {};
        int status = 0;
        bool reused_connection = false;
        bool has_succeeded = false;
        bool has_failed = false;
    };

    void move_to(Pool::Choice choice);
    void leave_backend();
    void report_success(Duration duration);
    /// Nothing if the attempt has failed already.
    std::optional<health::Outcome> outcome_of_failure(health::Failure failure, std::string cause);
    void count_and_report(health::Outcome failed);
    health::Outcome outcome() const;
    void report(health::Outcome outcome, Report::Kind kind = Report::Kind::outcome);

    Holder& holder_;
    std::shared_ptr<Pool> pool_;
    std::shared_ptr<Member> member_;
    std::vector<const Backend*> tried_;  ///< Empty until a retry is wanted.
    Attempt attempt_;
    Affinity affinity_;
    health::RequestTraits traits_;
    event::Timer settle_timer_;
    Shortage shortage_ = Shortage::no_backend;
    bool is_waiting_ = false;
    bool stands_aside_ = false;  ///< It waits for something that those behind it need not wait for.
};

}  // namespace evenkeel::upstream
