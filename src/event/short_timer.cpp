#include "evenkeel/event/short_timer.h"

#include <sys/timerfd.h>

namespace evenkeel::event {

bool ShortTimer::add(Waiter& waiter) {
    if (!timer_) timer_.reset(::timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC));
    const itimerspec once{{}, {0, longest_wait / 1ns}};
    is_set_ = is_set_ || ::timerfd_settime(timer_.get(), 0, &once, nullptr) == 0;
    if (!is_set_) return false;
    watch(timer_.get(), Interest::arrivals);  // Setting it again clears it, so it needs no read.
    waiters_.push_back(waiter);
    return true;
}

void ShortTimer::on_ready(bool /*readable*/, bool /*writable*/) {
    is_set_ = false;
    waiters_.for_each([](Waiter& waiter) {
        waiter.unlink();
        waiter.on_waited();
    });
}

}  // namespace evenkeel::event
