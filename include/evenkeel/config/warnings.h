#pragma once

#include <string>
#include <vector>

#include "evenkeel/config/config.h"

namespace evenkeel::config {

/// What is valid, but probably not meant.
std::vector<std::string> warnings_about(const Config& config, WallTime now);

}  // namespace evenkeel::config
