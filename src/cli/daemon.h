#pragma once

#include <optional>
#include <string>

#include "evenkeel/config/config.h"

namespace evenkeel::cli {

struct DaemonReply {
    int status = 0;
    std::string body;
};

/// Sends one request to the admin listener of a running balancer.
Result<DaemonReply> ask_daemon(const config::Admin& admin, std::string_view method, std::string_view target);

}  // namespace evenkeel::cli
