#include "evenkeel/health/probe_verdict.h"

#include <algorithm>
#include <limits>
#include <utility>

namespace evenkeel::health {

bool ProbeVerdict::record(bool passed, const config::HealthCheck& settings) {
    int& streak = passed ? passes_in_a_row_ : failures_in_a_row_;
    if (streak < std::numeric_limits<int>::max()) ++streak;
    (passed ? failures_in_a_row_ : passes_in_a_row_) = 0;

    window_.insert(window_.begin(), passed);
    window_.resize(std::min(window_.size(), static_cast<std::size_t>(settings.score_window)));

    const State next = next_state(settings);
    return std::exchange(state_, next) != next;
}

ProbeVerdict::State ProbeVerdict::next_state(const config::HealthCheck& settings) const {
    if (!window_.empty()) return score() > 0 ? State::up : State::down;
    if (passes_in_a_row_ >= (is_checking() ? 1 : settings.healthy_threshold)) return State::up;
    return failures_in_a_row_ >= settings.unhealthy_threshold ? State::down : state_;
}

double ProbeVerdict::score() const {
    if (window_.empty()) return is_up() ? 1 : 0;
    const auto passes = std::count(window_.begin(), window_.end(), true);
    return static_cast<double>(passes) / static_cast<double>(window_.size());
}

}  // namespace evenkeel::health
