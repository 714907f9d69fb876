#pragma once

#include <optional>
#include <string>

#include "evenkeel/base/account.h"
#include "evenkeel/base/time.h"
#include "evenkeel/config/references.h"

namespace evenkeel::config {

struct Server {
    std::optional<int> workers;
    std::optional<int> max_connections;
    Duration shutdown_delay{};
    Duration drain_timeout{};
    std::optional<Duration> upgrade_drain_timeout;
    bool coalesce_wakeups = false;
    std::optional<Account> user;
    std::optional<std::string> pid_file;
    std::optional<std::string> state_file;
    References references = {};

    bool operator==(const Server&) const = default;
};

}  // namespace evenkeel::config
