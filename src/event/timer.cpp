#include "evenkeel/event/timer.h"

#include <event2/event.h>
#include <event2/event_struct.h>

#include <algorithm>

namespace evenkeel::event {

static_assert(sizeof(::event) <= EventStorage::size);

Timer::Timer(Loop& loop, Callback on_expiry) : loop_(loop), on_expiry_(on_expiry) {
    event_assign(
        event_.get(), loop.base(), -1, 0, [](int, short, void* self) { static_cast<Timer*>(self)->fire(); },
        this);
}

Timer::~Timer() {
    if (armed_for_ != never) event_del(event_.get());
}

void Timer::arm() {
    // libevent's clock is coarser than ours and can fire early; the floor keeps that from spinning.
    const Duration delay = std::max<Duration>(deadline_ - loop_.running_time(), 1ms);
    const timeval interval{delay / 1s, delay % 1s / 1us};
    event_add(event_.get(), &interval);
    armed_for_ = deadline_;
}

void Timer::fire() {
    armed_for_ = never;
    if (deadline_ == never) return;
    if (deadline_ > loop_.running_time()) {
        arm();
        return;
    }
    deadline_ = never;
    on_expiry_();
}

}  // namespace evenkeel::event
