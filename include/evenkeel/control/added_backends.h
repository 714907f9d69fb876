#pragma once

#include <memory>
#include <string>
#include <vector>

#include "evenkeel/discovery/sources.h"
#include "evenkeel/state/overrides.h"

namespace evenkeel::control {

/// The backends that the API has added, on this node or another. The records are what is saved and shared,
/// and `sync` tells the sources of each change to them.
class AddedBackends {
public:
    explicit AddedBackends(discovery::Sources& sources) : sources_(sources) {}

    /// Without a backend, the ID's is removed.
    void set(const std::string& id, const std::optional<config::Backend>& backend, bool is_in_cluster);

    /// Returns a warning for each upstream that no longer takes its added backends. Outside a cluster, those
    /// of an upstream that is gone are forgotten.
    std::vector<std::string> yield_to(const config::Config& config);

    /// Returns whether a backend has come, gone or changed. Given `own_node`, it logs what other nodes did.
    bool sync(std::string_view own_node = {});

    state::Additions& records() { return records_; }
    bool is_full() const { return records_.size() >= state::most_overrides; }
    /// As of the last `sync`. It never changes, so other threads may read it.
    const std::shared_ptr<const state::Additions>& snapshot() const { return snapshot_; }

private:
    discovery::Sources& sources_;
    state::Additions records_;
    std::shared_ptr<const state::Additions> snapshot_ = std::make_shared<state::Additions>();
};

}  // namespace evenkeel::control
