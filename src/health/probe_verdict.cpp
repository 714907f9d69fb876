#include "evenkeel/health/probe_verdict.h"

#include <algorithm>
#include <limits>
#include <tuple>
#include <utility>

namespace evenkeel::health {

bool ProbeVerdict::record(bool passed, const config::HealthCheck& settings) {
    int& streak = passed ? data_.passes_in_a_row : data_.failures_in_a_row;
    if (streak < std::numeric_limits<int>::max()) ++streak;
    (passed ? data_.failures_in_a_row : data_.passes_in_a_row) = 0;

    data_.window.insert(data_.window.begin(), passed);
    data_.window.resize(std::min(data_.window.size(), static_cast<std::size_t>(settings.score_window)));

    const State next = next_state(settings);
    data_.is_confirmed |= next == (passed ? State::up : State::down);
    return std::exchange(data_.state, next) != next;
}

bool ProbeVerdict::record_decisive(bool passed, const config::HealthCheck& settings) {
    const State before = std::exchange(data_.state, passed ? State::up : State::down);
    data_.window.clear();
    std::ignore = record(passed, settings);
    return data_.state != before;
}

void ProbeVerdict::expire(const config::HealthCheck& settings) {
    unconfirm();
    if (is_up() && settings.initial_state == config::InitialState::checking) data_ = {State::checking};
}

ProbeVerdict::State ProbeVerdict::next_state(const config::HealthCheck& settings) const {
    if (!data_.window.empty()) return score() > 0 ? State::up : State::down;
    if (data_.passes_in_a_row >= (is_checking() ? 1 : settings.healthy_threshold)) return State::up;
    return data_.failures_in_a_row >= settings.unhealthy_threshold ? State::down : data_.state;
}

double ProbeVerdict::score() const {
    if (data_.window.empty()) return is_up() ? 1 : 0;
    const auto passes = std::count(data_.window.begin(), data_.window.end(), true);
    return static_cast<double>(passes) / static_cast<double>(data_.window.size());
}

}  // namespace evenkeel::health
