#pragma once

#include <algorithm>
#include <atomic>

#include "evenkeel/base/time.h"

namespace evenkeel {

/// A rate limit of `count` in each `period`, with a burst of the same size. Any threads may share it.
class TokenBucket {
public:
    explicit TokenBucket(int count, Duration period = 1s) : cost_(period / count), period_(period) {}

    [[nodiscard]] bool spend(TimePoint now) {
        TimePoint spent = spent_until_.load(std::memory_order_relaxed);
        while (spent + cost_ <= now + period_) {
            if (spent_until_.compare_exchange_weak(spent, std::max(spent, now) + cost_,
                                                   std::memory_order_relaxed))
                return true;
        }
        return false;
    }

private:
    Duration cost_;
    Duration period_;
    std::atomic<TimePoint> spent_until_{};
};

}  // namespace evenkeel
