#include "evenkeel/event/loop.h"

#include <event2/event.h>
#include <sys/epoll.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <algorithm>
#include <optional>
#include <system_error>
#include <thread>

#include "allocator.h"
#include "evenkeel/base/buffer.h"
#include "evenkeel/event/timer.h"
#include "mailbox.h"
#include "schedule.h"

namespace evenkeel::event {
namespace {

constexpr int ticks_between_trims = 20;

event_base* new_base() {
    give_libevent_its_own_memory();
    const std::unique_ptr<event_config, void (*)(event_config*)> config(event_config_new(),
                                                                        event_config_free);
    event_config_set_flag(config.get(), EVENT_BASE_FLAG_NOLOCK | EVENT_BASE_FLAG_IGNORE_ENV);
    event_config_require_features(config.get(), EV_FEATURE_ET);
    event_base* base = event_base_new_with_config(config.get());
    if (base == nullptr)
        throw std::system_error(errno, std::generic_category(), "cannot create an event loop");
    return base;
}

}  // namespace

struct Loop::Internals {
    explicit Internals(Loop& loop)
        : mailbox(loop),
          ticker(loop, Callback::to<&Loop::tick>(&loop)),
          alarm(evtimer_new(loop.base(), on_alarm, &loop), event_free) {}

    static void on_alarm(int /*fd*/, short /*what*/, void* pointer) {
        Loop& loop = *static_cast<Loop*>(pointer);
        loop.internals_->alarm_at = Duration::max();
        loop.schedule().run_due(loop.running_time());
    }

    Mailbox mailbox;
    Timer ticker;
    std::unique_ptr<::event, void (*)(::event*)> alarm;  ///< For the first in the schedule.
    std::optional<int> epoll;
    Duration alarm_at = Duration::max();
    int ticks_until_trim = ticks_between_trims;
};

Loop::Loop(TimeSource time_source)
    : base_(new_base(), event_base_free),
      time_source_(time_source),
      clock_(time_source(), tick_period),
      schedule_(std::make_unique<Schedule>()),
      last_tick_(clock_.now()),
      internals_(std::make_unique<Internals>(*this)) {
    internals_->ticker.expire_in(tick_period);
}

Loop::~Loop() {
    while (!disposed_.empty()) std::exchange(disposed_, {}).clear();
}

void Loop::run() {
    thread_id_ = gettid();
    stopping_ = false;
    finish_turn();
    while (!stopping_) {
        set_alarm();
        clock_is_stale_ = true;
        event_base_loop(base_.get(), EVLOOP_ONCE);
        finish_turn();
        let_events_gather();
    }
}

void Loop::let_events_gather() {
    const Duration period = coalescer_.period(now());
    if (period == 0s) return;
    const Duration rest = now() + period - time_source_();
    if (rest < period / 2) return;
    // By default the kernel may add 50 microseconds to a sleep.
    [[maybe_unused]] thread_local const int is_precise = ::prctl(PR_SET_TIMERSLACK, 1000);
    std::this_thread::sleep_for(rest);
}

void Loop::set_alarm() {
    if (schedule_->next_due() >= internals_->alarm_at) return;
    internals_->alarm_at = schedule_->next_due();
    // libevent's clock is coarser than ours and can fire early; the floor keeps that from spinning.
    const Duration delay = std::max<Duration>(internals_->alarm_at - running_time(), 1ms);
    const timeval interval{delay / 1s, delay % 1s / 1us};
    event_add(internals_->alarm.get(), &interval);
}

/// libevent does not tell, but only one epoll instance has our mailbox, and this changes nothing there.
int Loop::epoll_descriptor() {
    if (internals_->epoll) return *internals_->epoll;
    const int bell = internals_->mailbox.descriptor();
    epoll_event entry{EPOLLIN, {.fd = bell}};
    int found = bell - 1;  // It was made just before.
    while (found >= 0 && ::epoll_ctl(found, EPOLL_CTL_MOD, bell, &entry) != 0) --found;
    return *(internals_->epoll = found);
}

void Loop::post(std::function<void()> job) {
    internals_->mailbox.post(std::move(job));
}

Duration Loop::lag(TimePoint now) const {
    return std::max(last_lag_.load(std::memory_order_relaxed), now - last_tick() - tick_period);
}

void Loop::read_clock() {
    clock_.advance_to(time_source_());
    clock_is_stale_ = false;
}

void Loop::tick() {
    last_lag_.store(std::max<Duration>(now() - last_tick() - tick_period, 0s), std::memory_order_relaxed);
    last_tick_.store(now(), std::memory_order_relaxed);
    if (--internals_->ticks_until_trim == 0) {
        internals_->ticks_until_trim = ticks_between_trims;
        Buffer::trim_pool();
    }
    internals_->ticker.expire_in(tick_period);
}

void Loop::finish_turn() {
    while (!tasks_.empty() || !disposed_.empty()) {
        if (tasks_.empty()) {
            // Taken out first, because a destructor may dispose of more.
            const std::unique_ptr<Disposable> object = std::move(disposed_.back());
            disposed_.pop_back();
        } else {
            Task& task = tasks_.front();
            task.unlink();
            task.run_task();
        }
    }
}

}  // namespace evenkeel::event
