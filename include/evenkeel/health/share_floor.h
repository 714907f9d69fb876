#pragma once

#include "evenkeel/base/time.h"

namespace evenkeel::health {

/// The least share of any backend in an upstream. It rises while the sound backends suffer under the traffic
/// that they have taken over, and falls in small steps while they are at ease.
class ShareFloor {
public:
    /// Of the backends that have a full share.
    struct Vitals {
        Duration latency;
        double error_rate;
    };

    /// No share is lowered yet, so `calm` is how the backends do with their own part of the traffic.
    void begin(const Vitals& calm, TimePoint now);
    void advance(const Vitals& vitals, TimePoint now);

    double value() const { return value_; }
    bool is_suffering() const { return is_suffering_; }

private:
    Vitals calm_{};
    Duration first_calm_latency_{};
    double value_ = 0;
    Duration latency_at_last_rise_{};
    Duration wait_{};  ///< Between two steps down. It doubles with each spell of suffering.
    TimePoint stepped_at_;
    TimePoint advanced_at_ = TimePoint::min();
    bool is_suffering_ = false;
};

}  // namespace evenkeel::health
