#pragma once

#include <sys/types.h>

#include <atomic>
#include <functional>
#include <memory>
#include <vector>

#include "evenkeel/base/list.h"
#include "evenkeel/base/non_movable.h"
#include "evenkeel/base/time.h"
#include "evenkeel/event/coalescer.h"
#include "evenkeel/event/running_clock.h"

struct event_base;

namespace evenkeel::event {

class Schedule;

/// Work to do at the end of a turn, after every ready socket has been read.
class Task : public Link<Task> {
public:
    virtual void run_task() = 0;

protected:
    ~Task() = default;
};

/// Something that may end its own life from inside a callback; see `Loop::dispose`.
class Disposable {
public:
    virtual ~Disposable() = default;
};

/// One thread's reactor. Each turn calls the watchers of ready sockets and the timers that are due, then runs
/// the deferred tasks, which is when connections write. Other threads send it work with `post`.
///
/// Only `post`, `thread_id`, `last_tick` and `lag` may be called from other threads.
class Loop : NonMovable {
public:
    /// The loop turns at least this often, which lets it tell being idle from being paused.
    static constexpr Duration tick_period = 100ms;

    using TimeSource = TimePoint (*)();

    /// Throws std::system_error if the process is out of descriptors.
    explicit Loop(TimeSource time_source = Clock::now);
    ~Loop();

    /// Turns until `stop`.
    void run();
    void stop() { stopping_ = true; }

    /// When this turn began.
    TimePoint now() {
        if (clock_is_stale_) read_clock();
        return clock_.now();
    }

    /// Like `now`, but it leaves out the time for which this thread was kept from running. Timeouts and
    /// latencies use it, so that a pause of ours is never held against a peer.
    Duration running_time() {
        if (clock_is_stale_) read_clock();
        return clock_.running_time();
    }

    /// Runs `task` once at the end of this turn, however often it is deferred until then.
    void defer(Task& task) {
        if (!task.is_linked()) tasks_.push_back(task);
    }

    /// Destroys `object` at the end of this turn, when none of its functions is on the stack.
    void dispose(std::unique_ptr<Disposable> object) { disposed_.push_back(std::move(object)); }

    /// Runs `job` on the loop's thread, in the order posted. It takes no lock.
    void post(std::function<void()> job);

    pid_t thread_id() const { return thread_id_; }
    TimePoint last_tick() const { return last_tick_.load(std::memory_order_relaxed); }

    /// How late the latest tick was, or the next one already is.
    Duration lag(TimePoint now) const;

    event_base* base() const { return base_.get(); }
    /// That of `base`, or -1 if it cannot be found.
    int epoll_descriptor();
    Schedule& schedule() const { return *schedule_; }
    Coalescer& coalescer() { return coalescer_; }

private:
    struct Internals;

    void read_clock();
    void tick();
    void finish_turn();
    void let_events_gather();
    void set_alarm();

    std::unique_ptr<event_base, void (*)(event_base*)> base_;
    TimeSource time_source_;
    RunningClock clock_;
    Coalescer coalescer_;
    std::unique_ptr<Schedule> schedule_;
    bool clock_is_stale_ = true;
    bool stopping_ = false;
    List<Task> tasks_;
    std::vector<std::unique_ptr<Disposable>> disposed_;
    std::atomic<pid_t> thread_id_ = 0;
    std::atomic<TimePoint> last_tick_;
    std::atomic<Duration> last_lag_{};
    std::unique_ptr<Internals> internals_;
};

}  // namespace evenkeel::event
