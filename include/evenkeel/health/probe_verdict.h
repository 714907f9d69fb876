#pragma once

#include <cstdint>
#include <vector>

#include "evenkeel/config/config.h"

namespace evenkeel::health {

/// Turns probe results into an up-or-down verdict that does not flap, and a score.
class ProbeVerdict {
public:
    explicit ProbeVerdict(config::InitialState initial = config::InitialState::healthy)
        : state_(initial == config::InitialState::checking ? State::checking : State::up) {}

    /// Returns whether this result gives a new verdict. The settings are an argument because a reload may
    /// change them in the middle of a streak.
    [[nodiscard]] bool record(bool passed, const config::HealthCheck& settings);

    bool is_up() const { return state_ == State::up; }
    /// Down for want of a first verdict.
    bool is_checking() const { return state_ == State::checking; }
    /// The latest result speaks against the verdict.
    bool is_changing() const {
        return is_checking() || (is_up() ? failures_in_a_row_ : passes_in_a_row_) > 0;
    }

    /// From 0 to 1, and above 0 exactly when it is up.
    double score() const;

    int passes_in_a_row() const { return passes_in_a_row_; }
    int failures_in_a_row() const { return failures_in_a_row_; }

private:
    enum class State : std::uint8_t { up, down, checking };

    State next_state(const config::HealthCheck& settings) const;

    State state_;
    int passes_in_a_row_ = 0;
    int failures_in_a_row_ = 0;
    std::vector<bool> window_;
};

/// The passes in a row that restore a backend.
inline int passes_to_restore(const config::HealthCheck& settings) {
    return settings.score_window > 0 ? 1 : settings.healthy_threshold;
}

}  // namespace evenkeel::health
