#pragma once

#include <optional>
#include <string>
#include <vector>

#include "evenkeel/config/config.h"

namespace evenkeel::cli {

struct RouteQuestion {
    std::string url;
    std::string method = "GET";
    std::vector<std::string> fields;
    std::string client = "127.0.0.1";
    std::optional<std::string> listener;
};

/// Prints which route the request would take, and why the earlier ones do not match. Returns the exit status.
int explain_route(const config::Config& config, const RouteQuestion& question);

}  // namespace evenkeel::cli
