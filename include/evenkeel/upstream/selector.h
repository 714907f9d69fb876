#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "evenkeel/upstream/pool.h"

namespace evenkeel::upstream {

/// Whether a move to another backend counts against `budget_percent`.
enum class Budget : std::uint8_t { exempt, charged };
/// Whether the client would otherwise get an error, which makes an ejected backend worth a try.
enum class Recall : std::uint8_t { allowed, not_worth_it };

/// Finds backends for one request, TCP connection or UDP flow, never the same one twice. It can serve several
/// leases at once, which must end before it does. It lives on a worker.
class Selector : public Link<Selector> {
public:
    /// One of the two events ends a `wait`.
    class Waiter {
    public:
        virtual void on_dequeued() = 0;
        virtual void on_rejected(Shortage shortage) = 0;
        virtual bool has_client_left() const = 0;

    protected:
        ~Waiter() = default;
    };

    ~Selector() { end(); }

    void begin(std::shared_ptr<Pool> pool, const Affinity& affinity, const health::RequestTraits& traits);
    void end();

    /// Moves `lease` to a backend not yet tried. It stays as it is if no backend, attempt or budget is left.
    [[nodiscard]] bool select(Lease& lease, Budget budget = Budget::exempt, Recall recall = Recall::allowed);
    /// Gives `lease` a sound backend not yet tried, for a second attempt beside one that is still running.
    [[nodiscard]] bool select_for_hedge(Lease& lease);
    /// Gives `lease` this backend, without asking the balancer.
    void assign(Lease& lease, std::shared_ptr<Member> member);

    /// Why `select` has failed.
    Shortage shortage() const { return shortage_; }
    /// Ends `lease` and joins the queue, which gives the lease a backend before `on_dequeued`. False if
    /// waiting would not help, or the queue is full.
    [[nodiscard]] bool wait(Lease& lease, Waiter& waiter);

    Pool& pool() const { return *pool_; }

private:
    friend class Lease;
    friend class Queue;

    struct Wait {
        Lease* lease = nullptr;  ///< Null unless it is in the queue.
        Waiter* waiter = nullptr;
        TimePoint since = {};
        bool may_be_overtaken = false;  ///< It waits for something that those behind it need not wait for.
    };

    bool has_attempts_left();
    void grant(Lease& lease, Pool::Choice choice);

    /// False if there is no room yet, and those behind it must wait too.
    bool try_dequeue();
    void reject_if_overdue();
    void leave_queue();

    std::shared_ptr<Pool> pool_;
    const Backend* latest_ = nullptr;
    std::vector<const Backend*>
        tried_;  ///< Empty until a retry is wanted, so that most requests allocate nothing.
    Affinity affinity_;
    health::RequestTraits traits_;
    Wait wait_;
    Shortage shortage_ = Shortage::no_backend;
};

}  // namespace evenkeel::upstream
