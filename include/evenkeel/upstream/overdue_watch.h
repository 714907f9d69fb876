#pragma once

#include <atomic>

#include "evenkeel/base/list.h"
#include "evenkeel/event/timer.h"

namespace evenkeel::upstream {

class Lease;

/// Notices the leases of one pool that have waited long for their backends. All have the same deadline, so a
/// list in order of age and one timer do, and a request costs only its place in the list.
class OverdueWatch {
public:
    struct Entry : Link<Entry> {
        explicit Entry(Lease& owner) : lease(owner) {}

        Lease& lease;
        Duration since{};  ///< In running time.
    };

    /// `overdue_after` must outlast the entries.
    OverdueWatch(event::Loop& loop, const std::atomic<Duration>& overdue_after)
        : loop_(loop),
          overdue_after_(overdue_after),
          timer_(loop, event::Callback::to<&OverdueWatch::sweep>(this)) {}

    /// The entry leaves by its `unlink`.
    void add(Entry& entry) {
        entry.since = loop_.running_time();
        entries_.push_back(entry);
        if (!timer_.is_set()) timer_.expire_in(overdue_after_);
    }

private:
    void sweep();

    event::Loop& loop_;
    const std::atomic<Duration>& overdue_after_;
    List<Entry> entries_;
    event::Timer timer_;
};

}  // namespace evenkeel::upstream
