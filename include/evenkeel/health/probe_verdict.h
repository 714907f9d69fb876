#pragma once

#include <cstdint>
#include <vector>

#include "evenkeel/config/health_check.h"

namespace evenkeel::health {

/// Turns probe results into an up-or-down verdict that does not flap, and a score.
class ProbeVerdict {
public:
    enum class State : std::uint8_t { up, down, checking };

    /// The whole state, for saving and restoring.
    struct Data {
        State state = State::up;
        int passes_in_a_row = 0;
        int failures_in_a_row = 0;
        std::vector<bool> window = {};  ///< Newest first.
        bool is_confirmed = false;
    };

    explicit ProbeVerdict(config::InitialState initial = config::InitialState::healthy)
        : data_{initial == config::InitialState::checking ? State::checking : State::up} {}
    explicit ProbeVerdict(Data data) : data_(std::move(data)) {}

    const Data& data() const { return data_; }

    /// Returns whether this result gives a new verdict. The settings are an argument because a reload may
    /// change them in the middle of a streak.
    [[nodiscard]] bool record(bool passed, const config::HealthCheck& settings);

    /// Likewise for an answer that leaves no doubt, and so needs no threshold.
    [[nodiscard]] bool record_decisive(bool passed, const config::HealthCheck& settings);

    /// Keeps the verdict, but asks for a new probe to confirm it.
    void unconfirm() { data_.is_confirmed = false; }
    /// Marks the verdict as stale. Under `initial_state = "checking"`, the backend is then no longer up.
    void expire(const config::HealthCheck& settings);

    /// Whether a probe has agreed with the verdict since it began, expired or was unconfirmed.
    bool is_confirmed() const { return data_.is_confirmed; }
    State state() const { return data_.state; }
    bool is_up() const { return data_.state == State::up; }
    /// Down until a first probe passes.
    bool is_checking() const { return data_.state == State::checking; }
    /// The latest result speaks against the verdict.
    bool is_changing() const {
        return is_checking() || (is_up() ? data_.failures_in_a_row : data_.passes_in_a_row) > 0;
    }

    /// From 0 to 1, and above 0 exactly when the backend is up.
    double score() const;

    int passes_in_a_row() const { return data_.passes_in_a_row; }
    int failures_in_a_row() const { return data_.failures_in_a_row; }

private:
    State next_state(const config::HealthCheck& settings) const;

    Data data_;
};

/// The passes in a row that restore a backend.
inline int passes_to_restore(const config::HealthCheck& settings) {
    return settings.score_window > 0 ? 1 : settings.healthy_threshold;
}

}  // namespace evenkeel::health
