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
        if (!has_room(current_.retries + previous_.retries, percent)) return false;
        ++current_.retries;
        return true;
    }

    /// A hedge is a retry, and also has a lower limit of its own.
    [[nodiscard]] bool spend_on_hedge(int percent, TimePoint now) {
        roll(now);
        if (!has_room(current_.hedges + previous_.hedges, hedge_percent) || !spend(percent, now))
            return false;
        ++current_.hedges;
        return true;
    }

    /// Whether there are too few requests to have earned even a few hedges.
    bool is_quiet() const { return !has_room(2, hedge_percent); }

private:
    static constexpr Duration period = 5s;
    static constexpr int hedge_percent = 5;

    struct Counts {
        std::int64_t requests = 0;
        std::int64_t retries = 0;
        std::int64_t hedges = 0;
    };

    bool has_room(std::int64_t spent, int percent) const {
        return (spent + 1) * 100 <= (current_.requests + previous_.requests) * percent;
    }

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
