#pragma once

#include <compare>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "evenkeel/config/probe_overrides.h"
#include "evenkeel/upstream/backend.h"

namespace evenkeel::config {
struct Config;
}

namespace evenkeel::upstream {

/// Says which of two orders came later, without a clock.
struct Stamp {
    /// It waits for a number from the cluster, and stands above all that have one.
    bool is_unshared = false;
    std::uint64_t serial = 0;  ///< Above that of every order that its node knew of.
    std::string node = {};     ///< Breaks a tie. Empty if it was given outside a cluster.

    bool is_shared() const { return !is_unshared && !node.empty(); }

    auto operator<=>(const Stamp&) const = default;
};

struct StateOverride {
    OperatorState state{};
    Stamp stamp;
    WallTime given_at;  ///< Only to show.

    bool operator==(const StateOverride&) const = default;
};

struct WeightOverride {
    int weight = 0;
    std::string name;    ///< Of the backend in the file.
    int configured = 0;  ///< Its weight there.

    bool operator==(const WeightOverride&) const = default;
};

struct ProbeOverrides {
    config::Settings settings;
    config::Settings configured;  ///< What the file had when they were given.

    bool operator==(const ProbeOverrides&) const = default;
};

/// All that operators have said on top of the config. States and weights are kept by ID, which is a name's or
/// one address's. The main thread owns it.
struct Overrides {
    std::map<std::string, StateOverride> states;
    std::map<std::string, WeightOverride> weights;
    std::map<std::string, ProbeOverrides> probes;  ///< By upstream.

    void give(const std::string& id, OperatorState state, bool is_in_a_cluster, WallTime now);
    std::uint64_t last_serial() const;

    /// The later of the orders for a backend's name and for its address. Null if there is none.
    const StateOverride* state_for(const std::string& name_id, const std::string& address_id) const;
    std::optional<int> weight_for(const Backend& backend) const;

    /// Adds to the upstream's earlier overrides; an empty value takes one back. On an error nothing changes.
    Result<> override_probes(const config::Upstream& upstream, const config::Config& config,
                             const config::Settings& changes);
    config::Upstream overridden(config::Upstream upstream, const config::Config& config) const;

    /// Drops the overrides of settings that `config` has changed, and says which.
    std::vector<std::string> yield_to(const config::Config& config);

    bool operator==(const Overrides&) const = default;
};

}  // namespace evenkeel::upstream
