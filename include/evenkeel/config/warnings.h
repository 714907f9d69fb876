#pragma once

#include <string>
#include <vector>

#include "evenkeel/config/config.h"

namespace evenkeel::config {

/// Settings that are valid, but probably not intended.
std::vector<std::string> warnings_about(const Config& config, WallTime now);

/// Files that are missing or bad just now. A running balancer reports these as they change.
std::vector<std::string> warnings_about_discovery_files(const Config& config);

}  // namespace evenkeel::config
