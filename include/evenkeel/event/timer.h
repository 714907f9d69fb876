#pragma once

#include "evenkeel/event/callback.h"
#include "evenkeel/event/loop.h"

namespace evenkeel::event {

/// A one-shot deadline in the loop's running time. Moving it later, or cancelling it, is a single store: it
/// keeps its place in the schedule, and looks at the deadline when that comes up.
class Timer : NonMovable {
public:
    Timer(Loop& loop, Callback on_expiry) : loop_(loop), on_expiry_(on_expiry) {}
    ~Timer();

    void expire_at(Duration running_time) {
        deadline_ = running_time;
        if (deadline_ < armed_for_) arm();
    }
    void expire_in(Duration delay) { expire_at(loop_.running_time() + delay); }
    void cancel() { deadline_ = never; }
    bool is_set() const { return deadline_ != never; }

private:
    friend class Schedule;

    static constexpr Duration never = Duration::max();

    void arm();

    Loop& loop_;
    Callback on_expiry_;
    Duration deadline_ = never;
    Duration armed_for_ = never;  ///< `never` while it is not in the schedule.
    std::size_t heap_index_ = 0;
};

}  // namespace evenkeel::event
