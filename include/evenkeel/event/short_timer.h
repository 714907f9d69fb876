#pragma once

#include "evenkeel/base/fd.h"
#include "evenkeel/event/watcher.h"

namespace evenkeel::event {

/// For waits that are too short for a `Timer`, which can be milliseconds late. All waiters share one expiry.
class ShortTimer final : Watcher {
public:
    static constexpr Duration longest_wait = 250us;

    /// It stops waiting when it is unlinked.
    class Waiter : public Link<Waiter> {
    public:
        virtual void on_waited() = 0;

    protected:
        ~Waiter() = default;
    };

    explicit ShortTimer(Loop& loop) : Watcher(loop) {}
    ~ShortTimer() { unwatch(); }

    /// False if the system has no timer for us.
    [[nodiscard]] bool add(Waiter& waiter);

private:
    void on_ready(bool readable, bool writable) override;

    Fd timer_;
    List<Waiter> waiters_;
    bool is_set_ = false;
};

}  // namespace evenkeel::event
