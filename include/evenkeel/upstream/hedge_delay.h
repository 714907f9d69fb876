#pragma once

#include <array>
#include <cstddef>
#include <optional>

#include "evenkeel/base/time.h"

namespace evenkeel::upstream {

/// When one route's requests are worth hedging, as one worker has seen them. Time is an argument.
class HedgeDelay {
public:
    /// A request was answered after `latency` in all. `was_prompt` says that the attempt that won took less
    /// than the delay.
    void record(Duration latency, bool was_prompt, TimePoint now);
    /// A request has outlasted the delay.
    void note_late() { ++late_in_a_row_; }

    /// What nearly all requests are answered within. Nothing until enough have been.
    std::optional<Duration> usual() const { return usual_; }
    /// Whether even the quick requests have become slow, so that a hedge would only add to the load.
    bool is_overloaded() const;

private:
    Duration quantile(double part, std::size_t of_latest) const;

    std::array<Duration, 256> latencies_{};
    std::size_t count_ = 0;
    std::optional<Duration> usual_;
    Duration quick_{};       ///< The lower quartile, of late.
    Duration calm_quick_{};  ///< The same, in the long run.
    TimePoint updated_at_;
    std::size_t late_in_a_row_ = 0;
};

}  // namespace evenkeel::upstream
