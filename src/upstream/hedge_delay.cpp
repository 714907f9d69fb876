#include "evenkeel/upstream/hedge_delay.h"

#include <algorithm>

namespace evenkeel::upstream {
namespace {

/// The ordinary tail then uses only part of the budget, and leaves the rest for a backend in trouble.
constexpr double usual_quantile = 0.97;
/// A hedge that loses costs a connection, which is not worth a shorter wait.
constexpr Duration shortest_delay = 2ms;
constexpr std::size_t fewest_samples = 32;
constexpr std::size_t samples_between_updates = 16;
constexpr std::size_t recent_samples = 64;

constexpr double overload_factor = 2;
constexpr Duration least_overload_delay = 5ms;
/// A slowdown that lasts about this long becomes the normal.
constexpr Duration calm_memory = 5min;
/// Shows an overload before any of its requests has been answered.
constexpr std::size_t most_late_in_a_row = 8;

}  // namespace

void HedgeDelay::record(Duration latency, bool was_prompt, TimePoint now) {
    if (was_prompt) late_in_a_row_ = 0;
    latencies_.at(count_++ % latencies_.size()) = latency;
    if (count_ < fewest_samples || count_ % samples_between_updates != 0) return;

    quick_ = quantile(0.25, recent_samples);
    if (!usual_) calm_quick_ = quick_;
    constexpr double usual_weight = 1.0 / 16;
    // The calm figure follows noise and improvements by count, but a slowdown only by time.
    const double weight =
        quick_ > calm_quick_ + calm_quick_ / 4
            ? std::min(to_seconds(now - updated_at_) / to_seconds(calm_memory), usual_weight)
            : usual_weight;
    calm_quick_ += scaled(quick_ - calm_quick_, weight);
    updated_at_ = now;
    usual_ = std::max(quantile(usual_quantile, latencies_.size()), shortest_delay);
}

bool HedgeDelay::is_overloaded() const {
    return late_in_a_row_ > most_late_in_a_row ||
           quick_ > scaled(calm_quick_, overload_factor) + least_overload_delay;
}

Duration HedgeDelay::quantile(double part, std::size_t of_latest) const {
    decltype(latencies_) latest;
    const std::size_t size = std::min(count_, of_latest);
    for (std::size_t i = 0; i < size; ++i) latest[i] = latencies_[(count_ - 1 - i) % latencies_.size()];
    auto* const place = latest.begin() + static_cast<std::size_t>(part * static_cast<double>(size));
    std::nth_element(latest.begin(), place, latest.begin() + size);
    return *place;
}

}  // namespace evenkeel::upstream
