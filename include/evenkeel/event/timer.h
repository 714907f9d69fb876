#pragma once

#include "evenkeel/event/callback.h"
#include "evenkeel/event/event_storage.h"
#include "evenkeel/event/loop.h"

namespace evenkeel::event {

/// A one-shot deadline in the loop's running time. Moving it later, or cancelling it, is a single store:
/// the underlying timer stays where it is, and looks at the deadline when it fires.
class Timer : Pinned {
public:
    Timer(Loop& loop, Callback on_expiry);
    ~Timer();

    void expire_at(Duration running_time) {
        deadline_ = running_time;
        if (deadline_ < armed_for_) arm();
    }
    void expire_in(Duration delay) { expire_at(loop_.running_time() + delay); }
    void cancel() { deadline_ = never; }
    bool is_set() const { return deadline_ != never; }

private:
    static constexpr Duration never = Duration::max();

    void arm();
    void fire();

    Loop& loop_;
    Callback on_expiry_;
    Duration deadline_ = never;
    Duration armed_for_ = never;
    EventStorage event_;
};

}  // namespace evenkeel::event
