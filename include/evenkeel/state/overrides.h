#pragma once

#include <algorithm>

#include "evenkeel/upstream/overrides.h"

namespace evenkeel::state {

inline constexpr std::chrono::milliseconds latest_time{4'000'000'000'000};  ///< Far from overflow.

/// A state that an operator has set for a backend.
struct StateOverride {
    static constexpr std::size_t longest_history = 8;

    upstream::OperatorState state{};
    bool is_pending = false;   ///< The cluster's bucket has yet to store it.
    std::uint64_t serial = 0;  ///< Above the serial of every override that its node knew.
    std::string node = {};     ///< Empty until a cluster node has numbered it.
    WallTime set_at = {};      ///< In whole milliseconds. It identifies the override, and orders nothing.
    /// `set_at` of this override and of those it replaces, in ms. Empty if the first release wrote it.
    std::vector<std::uint64_t> history = {};

    std::uint64_t id() const { return static_cast<std::uint64_t>(set_at.time_since_epoch() / 1ms); }
    bool replaces(const StateOverride& other) const { return std::ranges::count(history, other.id()) > 0; }
    void add_to_history(const StateOverride& older);
    bool operator==(const StateOverride&) const = default;
};

/// All that operators have set on top of the config. The main thread owns it.
struct Overrides : upstream::Overrides {
    std::map<std::string, StateOverride> states;  ///< By the ID of a name, or of one address.

    void set_state(const std::string& id, upstream::OperatorState state, bool is_pending, WallTime now);
    std::uint64_t highest_serial() const;
    /// The later of the overrides for a backend's name and for its address. Null if there is neither.
    const StateOverride* state_for(const std::string& name_id, const std::string& address_id) const;
    bool operator==(const Overrides&) const = default;
};

}  // namespace evenkeel::state
