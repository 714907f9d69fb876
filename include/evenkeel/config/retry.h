#pragma once

#include <optional>

#include "evenkeel/base/time.h"
#include "evenkeel/config/protocols.h"
#include "evenkeel/config/references.h"

namespace evenkeel::config {

struct RetryOn {
    bool connect = false;
    bool reset = false;
    bool timeout = false;
    Statuses statuses = {};

    bool operator==(const RetryOn&) const = default;
};

struct Hedge {
    bool enabled = false;
    std::optional<Duration> delay = {};  ///< Otherwise each route's is learnt.

    bool operator==(const Hedge&) const = default;
};

struct Retry {
    int attempts = 0;
    RetryOn on;
    bool non_idempotent = false;
    int budget_percent = 0;
    Hedge hedge;
    References references = {};

    bool operator==(const Retry&) const = default;
};

}  // namespace evenkeel::config
