#pragma once

#include "evenkeel/base/grpc_status.h"
#include "evenkeel/base/time.h"
#include "evenkeel/config/protocols.h"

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

    /// `max_ejected_percent = 100` turns off the guards: an ejection needs no healthy peer to compare with,
    /// has no cap, and is not ended early for lack of backends.
    bool is_unguarded() const { return max_ejected_percent == 100; }

    bool operator==(const Passive&) const = default;
};

}  // namespace evenkeel::config
