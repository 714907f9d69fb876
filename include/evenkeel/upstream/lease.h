#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "evenkeel/net/fault.h"
#include "evenkeel/upstream/selector.h"

namespace evenkeel::upstream {

/// The use of one backend by one request, TCP connection or UDP flow. From when its `Selector` gives it a
/// backend until `end`, it counts as in flight there. It reports at most one success and one failure; a
/// failure takes the place of an earlier success. A lease that reports neither says nothing of the backend's
/// health.
class Lease : public Link<Lease> {
public:
    class Holder {
    public:
        /// The holder must leave the backend, which is past its `drain_timeout`, or down under
        /// `close_on_down`.
        virtual void on_revoked() = 0;
        /// Probes of the backend time out, and another backend is eligible.
        virtual void on_backend_hung() {}
        /// For how long the backend has owed an answer, and has sent nothing. Nothing if it owes none.
        virtual std::optional<Duration> backend_silence() const { return std::nullopt; }

    protected:
        ~Holder() = default;
    };

    Lease(event::Loop& loop, const Selector& selector, Holder& holder)
        : selector_(selector),
          holder_(holder),
          settle_timer_(loop, event::Callback::to<&Lease::settle>(this)),
          watch_entry_(*this) {}
    ~Lease() { end(); }

    void end();

    void note_connection(bool is_reused) { use_.reused_connection = is_reused; }
    void note_sign_of_stopping() const { member_->backend->last_sign_of_stopping = pool().loop_.now(); }
    /// `latency` is nothing if the head came before the request's end.
    void note_response(int status, std::optional<Duration> latency) {
        use_.status = status;
        use_.latency = latency;
        if (status / 100 == 4) note_rejection(status);
        end_wait();
    }
    /// See `health::Outcome::rejection`.
    void note_rejection(int status) { use_.rejection = static_cast<std::uint16_t>(status); }

    void succeed();
    /// Reports a success while the response goes on.
    void succeed_so_far();
    /// A stream can last for hours, so one that has gone well for a second counts as a success.
    void succeed_unless_it_soon_fails() { settle_timer_.expire_in(1s); }

    void fail(health::Failure failure, std::string cause);
    /// The backend has said nothing for that long. The metrics count a failure, but the health policy counts
    /// one only if such a silence is unusual.
    void fail_in_silence(health::Failure failure, std::string cause, Duration silence);
    /// As `fail_in_silence`, but the metrics, too, count a failure only if the silence is unusual.
    void suspect_silence(health::Failure failure, std::string cause, Duration silence, bool has_head);
    /// The request has failed, but not by the backend's fault. Nothing more is reported.
    void excuse() { use_.result = Result::failed; }

    /// As `fail`, unless this machine is out of descriptors or ports.
    void fail_to_connect(const net::Fault& fault);
    void fail_to_connect_in_time();

    /// Null unless it has a backend.
    const std::shared_ptr<Member>& member() const { return member_; }
    Duration age() const { return pool().loop_.now() - use_.began; }
    bool is_trial() const { return use_.trial.has_value(); }
    bool is_tied() const { return use_.tie != health::Tie::none; }
    /// Whether another backend could as well have the request, and no trial depends on its outcome.
    bool is_interchangeable() const { return !is_tied() && !is_trial() && !use_.is_stall_trial; }
    bool has_failed() const { return use_.result == Result::failed; }
    bool is_rejected() const { return use_.rejection != 0; }
    /// Whether a connection that was made under this lease may serve another request.
    bool is_current() const { return !member_->is_retired() && use_.generation == member_->generation(); }

    Holder& holder() const { return holder_; }

private:
    friend class OverdueWatch;
    friend class Selector;

    enum class Result : std::uint8_t { open, succeeded, failed };

    struct Use {
        TimePoint began;
        std::optional<TrialSlot::Claim> trial;
        std::uint32_t generation = 0;
        health::Tie tie = health::Tie::none;
        bool is_stall_trial = false;
        bool is_outstanding = false;  ///< It counts towards the adaptive concurrency limit.
        std::optional<Duration> latency = {};
        int status = 0;
        std::uint16_t rejection = 0;
        bool reused_connection = false;
        bool was_overdue = false;
        Result result = Result::open;
    };

    /// Ends any earlier use.
    void begin(Pool::Choice choice);
    void end_wait() {
        if (use_.is_outstanding) {
            use_.is_outstanding = false;
            --pool().state_->outstanding;
        }
    }
    void settle();
    void report_success(Duration duration, bool awaits_body);
    void report_overdue();
    void count_bad_answer(bool is_limited);
    /// Nothing if a failure has been reported already.
    std::optional<health::Outcome> outcome_of_failure(health::Failure failure, std::string cause);
    void count_and_report(health::Outcome failed);
    health::Outcome outcome() const;
    void report(health::Outcome&& outcome, Report::Kind kind = Report::Kind::outcome);

    Pool& pool() const { return *selector_.pool_; }

    const Selector& selector_;
    Holder& holder_;
    std::shared_ptr<Member> member_;
    Use use_;
    event::Timer settle_timer_;
    OverdueWatch::Entry watch_entry_;
};

}  // namespace evenkeel::upstream
