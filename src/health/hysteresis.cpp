#include "evenkeel/health/hysteresis.h"

#include <limits>

namespace evenkeel::health {

std::optional<Verdict> Hysteresis::record(bool passed, Thresholds thresholds) {
    if (passed != last_passed_) streak_ = 0;
    last_passed_ = passed;
    if (streak_ < std::numeric_limits<int>::max()) ++streak_;

    const Verdict suggested = passed ? Verdict::up : Verdict::down;
    if (suggested == verdict_ || streak_ < (passed ? thresholds.healthy : thresholds.unhealthy)) {
        return std::nullopt;
    }
    verdict_ = suggested;
    return verdict_;
}

}  // namespace evenkeel::health
