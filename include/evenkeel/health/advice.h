#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace evenkeel::health {

/// What a backend has asked for itself, through its agent or a probe's `drain_status`.
struct Advice {
    /// In the order of an operator's states, whose effect they have.
    enum class State : std::uint8_t { ready, draining, disabled };
    static constexpr int highest_percent = 10'000;

    State agent_state = State::ready;
    bool is_down = false;
    int weight_percent = 100;
    int max_connections = 0;       ///< 0 leaves the configured limit.
    std::string agent_said = {};   ///< Its latest line that asked for less than full service.
    std::string drain_cause = {};  ///< Of a probe that has got its `drain_status`. Otherwise empty.
    /// An operator has enabled the backend, which holds until it asks for something else.
    bool is_overruled = false;
    bool has_operators_weight = false;

    /// A line of HAProxy's agent protocol. Words that it lacks change nothing, and unknown words are ignored.
    [[nodiscard]] Advice after_agent(std::string_view line) const;
    [[nodiscard]] Advice after_probe(std::string cause_of_drain) const;
    [[nodiscard]] Advice after_enable() const;

    State state() const;
    bool holds_down() const { return is_down && !is_overruled; }
    /// Scales the backend's weight. It is above 0, since a weight of 0% is a drain.
    double scale() const { return has_operators_weight || weight_percent == 0 ? 1 : weight_percent / 100.0; }
    /// Why it is not ready, or is down.
    std::string why() const;

    bool operator==(const Advice&) const = default;
};

}  // namespace evenkeel::health
