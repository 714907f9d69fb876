#pragma once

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

struct WeightOverride {
    int weight = 0;
    std::string name;    ///< Of the backend in the config, or in its source.
    int configured = 0;  ///< Its weight there.

    bool operator==(const WeightOverride&) const = default;
};

struct ProbeOverrides {
    config::Settings settings;
    config::Settings configured;  ///< What the file had when they were set.

    bool operator==(const ProbeOverrides&) const = default;
};

/// The settings that operators have changed on top of the config. Weights are kept by the ID of a name, or of
/// one address.
struct Overrides {
    std::map<std::string, WeightOverride> weights;
    std::map<std::string, ProbeOverrides> probes;  ///< By upstream.

    /// An override counts only while the backend's source gives it the weight that it had then.
    std::optional<int> weight_for(const Backend& backend, int configured) const;

    /// Adds to the upstream's earlier overrides; an empty value takes one back. On an error nothing changes.
    Result<> override_probes(const config::Upstream& upstream, const config::Config& config,
                             const config::Settings& changes);
    config::Upstream overridden(config::Upstream upstream, const config::Config& config) const;

    /// Drops the overrides of settings that `config` has changed, and says which.
    std::vector<std::string> yield_to(const config::Config& config);

    bool operator==(const Overrides&) const = default;
};

}  // namespace evenkeel::upstream
