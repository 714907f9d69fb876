#include "schedule.h"

#include <algorithm>
#include <utility>

namespace evenkeel::event {

void Schedule::insert(Timer& timer) {
    if (std::exchange(timer.armed_for_, std::max(timer.deadline_, last_run_at_ + 1ns)) == Timer::never) {
        timer.heap_index_ = heap_.size();
        heap_.push_back(&timer);
    }
    sift(timer, timer.heap_index_);
}

void Schedule::remove(Timer& timer) {
    Timer& last = *heap_.back();
    heap_.pop_back();
    if (&last != &timer) sift(last, timer.heap_index_);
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
            insert(timer);
        }
    }
}

void Schedule::sift(Timer& timer, std::size_t index) {
    const auto move_gap_to = [&](std::size_t other) {
        heap_[index] = heap_[other];
        heap_[index]->heap_index_ = index;
        index = other;
    };
    while (index > 0 && timer.armed_for_ < heap_[(index - 1) / 2]->armed_for_) move_gap_to((index - 1) / 2);
    for (std::size_t child = 2 * index + 1; child < heap_.size(); child = 2 * index + 1) {
        if (child + 1 < heap_.size() && heap_[child + 1]->armed_for_ < heap_[child]->armed_for_) ++child;
        if (timer.armed_for_ <= heap_[child]->armed_for_) break;
        move_gap_to(child);
    }
    heap_[index] = &timer;
    timer.heap_index_ = index;
}

}  // namespace evenkeel::event
