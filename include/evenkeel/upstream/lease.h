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

        /// One of these two ends a `wait`. If it is not `for_lack_of_room`, no backend is eligible any more.
        virtual void on_turn() {}
        virtual void on_turned_away(bool /*for_lack_of_room*/) {}
        virtual bool has_client_left() const { return false; }

    protected:
        ~Holder() = default;
    };

    enum class Budget : std::uint8_t { exempt, charged };

    Lease(event::Loop& loop, Holder& holder)
        : holder_(holder), settle_timer_(loop, event::Callback::to<&Lease::succeed>(this)) {}
    ~Lease() { end(); }

    void begin(std::shared_ptr<Pool> pool, const Affinity& affinity);
    void end();

    /// Moves to a backend not yet tried. It stays if there is none, or no attempt or budget is left.
    [[nodiscard]] bool try_next(Budget budget = Budget::exempt);
    /// Begins on this backend, without asking the balancer.
    void use(std::shared_ptr<Member> member);

    /// After `try_next` has failed: whether `max_connections` was why.
    bool found_all_full() const { return found_all_full_; }
    /// Leaves its backend, and joins the queue. False if that is full too.
    [[nodiscard]] bool wait();

    /// `latency` is nothing if the head came before the request's end.
    void note_response(int status, std::optional<Duration> latency);
    /// A stream can last for hours, so one that has gone well for a second counts as a success.
    void succeed_unless_it_soon_fails() { settle_timer_.expire_in(1s); }

    /// An attempt reports at most one success and one failure, in that order. Without either, no blame.
    void succeed();
    void fail(health::Failure failure, std::string cause);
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
    bool has_waited_in_vain() const;
    void give_up_waiting();
    void stop_waiting();
    TimePoint waiting_since() const { return attempt_.began; }
    const std::shared_ptr<Pool>& shared_pool() const { return pool_; }

    struct Attempt {
        TimePoint began;
        std::optional<TrialSlot::Claim> trial;
        std::uint32_t identity = 0;
        std::optional<Duration> latency = {};
        int status = 0;
        bool has_succeeded = false;
        bool has_failed = false;
    };

    void move_to(Pool::Choice choice);
    void leave_backend();
    void report(std::optional<health::Failure> failure, std::string cause);

    Holder& holder_;
    std::shared_ptr<Pool> pool_;
    std::shared_ptr<Member> member_;
    std::vector<const Backend*> tried_;  ///< Empty until a retry is wanted.
    Attempt attempt_;
    Affinity affinity_;
    event::Timer settle_timer_;
    bool found_all_full_ = false;
    bool is_waiting_ = false;
    bool stands_aside_ = false;  ///< There is room, but only where it has been already.
};

}  // namespace evenkeel::upstream
