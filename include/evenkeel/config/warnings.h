#pragma once

#include <string>
#include <vector>

#include "evenkeel/config/config.h"

namespace evenkeel::config {

/// Settings that are valid, but probably not intended.
std::vector<std::string> warnings_about(const Config& config, WallTime now);

}  // namespace evenkeel::config
