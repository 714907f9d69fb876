#pragma once

#include <cstdint>
#include <vector>

#include "evenkeel/config/health_check.h"

namespace evenkeel::health {

/// Turns probe results into an up-or-down verdict that does not flap, and a score.
class ProbeVerdict {
public:
    enum class State : std::uint8_t { up, down, checking };

    /// All that it knows, for another process to go on from.
    struct Memory {
        State state = State::up;
        int passes_in_a_row = 0;
        int failures_in_a_row = 0;
        std::vector<bool> window = {};  ///< Newest first.
        bool is_confirmed = false;
    };

    explicit ProbeVerdict(config::InitialState initial = config::InitialState::healthy)
        : memory_{initial == config::InitialState::checking ? State::checking : State::up} {}
    explicit ProbeVerdict(Memory memory) : memory_(std::move(memory)) {}

    const Memory& memory() const { return memory_; }

    /// Returns whether this result gives a new verdict. The settings are an argument because a reload may
    /// change them in the middle of a streak.
    [[nodiscard]] bool record(bool passed, const config::HealthCheck& settings);

    /// The verdict stands, but wants a new probe to bear it out.
    void unconfirm() { memory_.is_confirmed = false; }
    /// Probes have not kept the verdict current. Under `initial_state = "checking"`, it is no longer up.
    void expire(const config::HealthCheck& settings);

    /// Whether a probe has agreed with the verdict since it began, expired or was unconfirmed.
    bool is_confirmed() const { return memory_.is_confirmed; }
    State state() const { return memory_.state; }
    bool is_up() const { return memory_.state == State::up; }
    /// Down for want of a first verdict.
    bool is_checking() const { return memory_.state == State::checking; }
    /// The latest result speaks against the verdict.
    bool is_changing() const {
        return is_checking() || (is_up() ? memory_.failures_in_a_row : memory_.passes_in_a_row) > 0;
    }

    /// From 0 to 1, and above 0 exactly when it is up.
    double score() const;

    int passes_in_a_row() const { return memory_.passes_in_a_row; }
    int failures_in_a_row() const { return memory_.failures_in_a_row; }

private:
    State next_state(const config::HealthCheck& settings) const;

    Memory memory_;
};

/// The passes in a row that restore a backend.
inline int passes_to_restore(const config::HealthCheck& settings) {
    return settings.score_window > 0 ? 1 : settings.healthy_threshold;
}

}  // namespace evenkeel::health
