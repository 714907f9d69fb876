#pragma once

#include <optional>

#include "evenkeel/base/time.h"
#include "evenkeel/config/references.h"

namespace evenkeel::config {

struct Watchdog {
    bool enabled = false;
    Duration interval{};
    bool expose_subsystems = false;
    std::optional<Duration> abort_after;
    References references = {};

    bool operator==(const Watchdog&) const = default;
};

}  // namespace evenkeel::config
