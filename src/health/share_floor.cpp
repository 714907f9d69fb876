#include "evenkeel/health/share_floor.h"

#include <algorithm>
#include <utility>

namespace evenkeel::health {
namespace {

// Between these multiples of the calm latency the floor stays, which lets it settle.
constexpr double at_ease_below = 1.3;
constexpr double suffering_above = 2;
/// Less than this is jitter, however quick the backends are.
constexpr Duration least_delay = 10ms;
constexpr double least_error_rate = 0.05;

/// Below 1, so that a backend stays degraded, with its reason.
constexpr double highest = 0.9;
constexpr double step_up = 0.25;
constexpr double step_down = 0.05;
constexpr Duration shortest_wait = 500ms;
constexpr Duration longest_wait = 16s;
/// If the backends still suffer after so long at the highest floor, the shares are not the cause.
constexpr Duration longest_relief = 5s;
constexpr int latencies_of_relief = 20;
constexpr Duration memory = 1min;

}  // namespace

void ShareFloor::begin(const Vitals& calm, TimePoint now) {
    if (advanced_at_ > now - memory && value_ > 0) return;
    *this = {};
    calm_ = calm;
    first_calm_latency_ = calm.latency;
    wait_ = shortest_wait;
    advanced_at_ = now;
}

void ShareFloor::advance(const Vitals& vitals, TimePoint now) {
    advanced_at_ = now;
    if (calm_.latency == 0s) calm_.latency = first_calm_latency_ = vitals.latency;
    calm_.latency = std::clamp(vitals.latency, first_calm_latency_, calm_.latency);
    const auto is_slower_than = [&](double factor) {
        return vitals.latency > scaled(calm_.latency, factor) + scaled(least_delay, factor - 1);
    };
    const bool is_failing = vitals.error_rate > 2 * calm_.error_rate + least_error_rate;
    const bool was_suffering = std::exchange(is_suffering_, is_failing || is_slower_than(suffering_above));

    if (!is_suffering_) {
        const bool has_waited = now - stepped_at_ >= std::max(wait_, 4 * vitals.latency);
        if (!has_waited || is_slower_than(at_ease_below)) return;
        value_ = std::max(value_ - step_down, 0.0);
        stepped_at_ = now;
    } else if (value_ >= highest) {
        // A backlog that is clearing needs more time.
        if (scaled(vitals.latency, at_ease_below) < latency_at_last_rise_) {
            latency_at_last_rise_ = vitals.latency;
            stepped_at_ = now;
        }
        if (now - stepped_at_ >= std::max(longest_relief, latencies_of_relief * vitals.latency))
            calm_ = {std::max(vitals.latency, calm_.latency), vitals.error_rate};
    } else if (!was_suffering || is_failing || vitals.latency > latency_at_last_rise_ ||
               now - stepped_at_ >= shortest_wait) {
        if (!was_suffering) wait_ = std::min(2 * wait_, longest_wait);
        value_ = std::min(value_ + step_up, highest);
        latency_at_last_rise_ = vitals.latency;
        stepped_at_ = now;
    }
}

}  // namespace evenkeel::health
