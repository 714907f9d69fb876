#pragma once

#include <span>

#include "checked_backend.h"

namespace evenkeel::checker {

/// Says which backends are in use under `failback = "all"` or `"never"`: the primaries or the backups, or
/// under `balance = "first"` a single backend. Deciding that here makes all workers agree.
struct UseChange {
    bool has_moved = false;
    bool awaits_verdict = false;  ///< The choice may change when the wait for a first probe runs out.
};

/// Sets `is_in_use`. `backends` are in the order of the config.
UseChange choose_in_use(const config::Upstream& settings, std::span<CheckedBackend* const> backends,
                        TimePoint now);

}  // namespace evenkeel::checker
