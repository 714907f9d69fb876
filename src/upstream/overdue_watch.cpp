#include "evenkeel/upstream/overdue_watch.h"

#include <algorithm>

#include "evenkeel/upstream/lease.h"

namespace evenkeel::upstream {

void OverdueWatch::sweep() {
    const Duration overdue_after = overdue_after_;
    const Duration now = loop_.running_time();
    while (!entries_.empty() && entries_.front().since + overdue_after <= now) {
        Entry& entry = entries_.front();
        entry.unlink();
        // Part of the time may have gone on connecting, or on the response's head.
        if (entry.lease.holder().backend_silence() >= overdue_after / 2) {
            entry.lease.report_overdue();
        } else {
            add(entry);
        }
    }
    constexpr int most_sweeps_in_a_deadline = 16;
    if (!entries_.empty())
        timer_.expire_at(std::max(entries_.front().since + overdue_after,
                                  now + overdue_after / most_sweeps_in_a_deadline));
}

}  // namespace evenkeel::upstream
