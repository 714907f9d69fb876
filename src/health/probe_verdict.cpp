#include "evenkeel/health/probe_verdict.h"

#include <algorithm>
#include <limits>
#include <utility>

namespace evenkeel::health {

bool ProbeVerdict::record(bool passed, const config::HealthCheck& settings) {
    int& streak = passed ? memory_.passes_in_a_row : memory_.failures_in_a_row;
    if (streak < std::numeric_limits<int>::max()) ++streak;
    (passed ? memory_.failures_in_a_row : memory_.passes_in_a_row) = 0;

    memory_.window.insert(memory_.window.begin(), passed);
    memory_.window.resize(std::min(memory_.window.size(), static_cast<std::size_t>(settings.score_window)));

    const State next = next_state(settings);
    memory_.is_confirmed |= next == (passed ? State::up : State::down);
    return std::exchange(memory_.state, next) != next;
}

void ProbeVerdict::expire(const config::HealthCheck& settings) {
    unconfirm();
    if (is_up() && settings.initial_state == config::InitialState::checking) memory_ = {State::checking};
}

ProbeVerdict::State ProbeVerdict::next_state(const config::HealthCheck& settings) const {
    if (!memory_.window.empty()) return score() > 0 ? State::up : State::down;
    if (memory_.passes_in_a_row >= (is_checking() ? 1 : settings.healthy_threshold)) return State::up;
    return memory_.failures_in_a_row >= settings.unhealthy_threshold ? State::down : memory_.state;
}

double ProbeVerdict::score() const {
    if (memory_.window.empty()) return is_up() ? 1 : 0;
    const auto passes = std::count(memory_.window.begin(), memory_.window.end(), true);
    return static_cast<double>(passes) / static_cast<double>(memory_.window.size());
}

}  // namespace evenkeel::health
