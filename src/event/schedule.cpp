#include "schedule.h"

#include <algorithm>
#include <utility>

namespace evenkeel::event {

void Schedule::place(Timer& timer) {
    if (std::exchange(timer.armed_for_, std::max(timer.deadline_, last_run_at_ + 1ns)) == Timer::never) {
        timer.place_ = heap_.size();
        heap_.push_back(&timer);
    }
    settle(timer, timer.place_);
}

void Schedule::remove(Timer& timer) {
    Timer& last = *heap_.back();
    heap_.pop_back();
    if (&last != &timer) settle(last, timer.place_);
    timer.armed_for_ = Timer::never;
}

void Schedule::run_due(Duration now) {
    last_run_at_ = now;
    while (next_due() <= now) {
        Timer& timer = *heap_.front();
        remove(timer);
        if (timer.deadline_ <= now) {
            timer.cancel();
            timer.on_expiry_();
        } else if (timer.is_set()) {
            place(timer);
        }
    }
}

void Schedule::settle(Timer& timer, std::size_t place) {
    const auto move_gap_to = [&](std::size_t other) {
        heap_[place] = heap_[other];
        heap_[place]->place_ = place;
        place = other;
    };
    while (place > 0 && timer.armed_for_ < heap_[(place - 1) / 2]->armed_for_) move_gap_to((place - 1) / 2);
    for (std::size_t child = 2 * place + 1; child < heap_.size(); child = 2 * place + 1) {
        if (child + 1 < heap_.size() && heap_[child + 1]->armed_for_ < heap_[child]->armed_for_) ++child;
        if (timer.armed_for_ <= heap_[child]->armed_for_) break;
        move_gap_to(child);
    }
    heap_[place] = &timer;
    timer.place_ = place;
}

}  // namespace evenkeel::event
