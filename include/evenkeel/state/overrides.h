#pragma once

#include <algorithm>

#include "evenkeel/upstream/overrides.h"

namespace evenkeel::state {

inline constexpr std::chrono::milliseconds latest_time{4'000'000'000'000};  ///< Far from overflow.

/// A state that an operator has set for a backend. The cluster shares it, and so it has all that orders two
/// of them.
struct StateOverride {
    static constexpr std::size_t longest_history = 8;
    static constexpr std::size_t longest_backend = 4096;

    upstream::OperatorState state{};
    bool is_pending = false;   ///< The cluster's bucket has yet to store it.
    std::uint64_t serial = 0;  ///< Above the serial of every override that its node knew.
    std::string node = {};     ///< Empty until a cluster node has numbered it.
    WallTime set_at = {};      ///< In whole milliseconds. It identifies the override, and orders nothing.
    /// `set_at` of this override and of those it replaces, in ms. Empty if the first release wrote it.
    std::vector<std::uint64_t> history = {};
    /// In `Additions` this takes the place of `state`: the encoded backend, or empty if it has been removed.
    std::string backend = {};

    std::uint64_t id() const { return static_cast<std::uint64_t>(set_at.time_since_epoch() / 1ms); }
    bool replaces(const StateOverride& other) const { return std::ranges::count(history, other.id()) > 0; }
    void add_to_history(const StateOverride& older);
    bool operator==(const StateOverride&) const = default;
};

using OverridesById = std::map<std::string, StateOverride>;
/// The backends that the API has added. In a cluster a removal is kept too, for the nodes that have missed
/// it.
using Additions = OverridesById;

inline constexpr std::size_t most_overrides = 100'000;  ///< In each such map.

/// Puts `next` in place of the ID's override, with its time, serial and history filled in.
void supersede(OverridesById& overrides, const std::string& id, StateOverride next, WallTime now);
std::uint64_t highest_serial_in(const OverridesById& overrides);

/// All that operators have set on top of the config. The main thread owns it.
struct Overrides : upstream::Overrides {
    OverridesById states;  ///< By the ID of a name, or of one address.

    void set_state(const std::string& id, upstream::OperatorState state, bool is_pending, WallTime now) {
        supersede(states, id, {state, is_pending}, now);
    }
    /// The later of the overrides for a backend's name and for its address. Null if there is neither.
    const StateOverride* state_for(const std::string& name_id, const std::string& address_id) const;
    bool operator==(const Overrides&) const = default;
};

}  // namespace evenkeel::state
