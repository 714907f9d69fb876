#pragma once

#include <cstdint>

#include "evenkeel/base/time.h"

/// Limits on retries of requests that were sent, so that retries cannot multiply an overload.
namespace evenkeel::upstream {

/// A share of the requests of the last 5 to 10 seconds. Each worker has its own.
class RetryBudget {
public:
    void note_request(TimePoint now) {
        roll(now);
        ++current_.requests;
    }

    [[nodiscard]] bool spend(int percent, TimePoint now) {
        roll(now);
        const std::int64_t retries = current_.retries + previous_.retries + 1;
        if (retries * 100 > (current_.requests + previous_.requests) * percent) return false;
        ++current_.retries;
        return true;
    }

private:
    static constexpr Duration period = 5s;

    struct Counts {
        std::int64_t requests = 0;
        std::int64_t retries = 0;
    };

    void roll(TimePoint now) {
        if (now < period_ends_) return;
        previous_ = now < period_ends_ + period ? current_ : Counts();
        current_ = {};
        period_ends_ = now + period;
    }

    Counts current_;
    Counts previous_;
    TimePoint period_ends_;
};

}  // namespace evenkeel::upstream
