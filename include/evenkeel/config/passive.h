#pragma once

#include <optional>

#include "evenkeel/base/grpc_status.h"
#include "evenkeel/base/time.h"
#include "evenkeel/config/protocols.h"
#include "evenkeel/config/references.h"

namespace evenkeel::config {

struct Passive {
    bool enabled = false;
    int fail_threshold = 0;
    Statuses fail_statuses;
    GrpcStatuses fail_grpc_statuses;
    bool error_outliers = false;
    bool latency_outliers = false;
    double slow_factor = 0;
    Duration slow_floor{};
    Duration eject_for{};
    Duration max_eject_for{};  ///< At least `eject_for`.
    int max_ejected_percent = 0;
    int trial_requests = 0;
    // The defaults of these three follow from other keys, so they are read through the functions below.
    std::optional<bool> degrade;
    std::optional<bool> status_outliers;
    std::optional<bool> stall_detection;
    References references = {};

    bool degrades() const { return enabled && degrade.value_or(max_ejected_percent > 0); }
    bool finds_status_outliers() const { return enabled && status_outliers.value_or(degrades()); }
    bool detects_stalls() const { return enabled && stall_detection.value_or(max_ejected_percent > 0); }

    /// `max_ejected_percent = 100` turns off the guards: an ejection needs no healthy peer to compare with,
    /// has no cap, and is not ended early for lack of backends.
    bool is_unguarded() const { return max_ejected_percent == 100; }

    bool operator==(const Passive&) const = default;
};

}  // namespace evenkeel::config
