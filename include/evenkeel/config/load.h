#pragma once

#include <string>

#include "evenkeel/base/result.h"
#include "evenkeel/config/config.h"

namespace evenkeel::config {

/// Reads and validates a file, without binding or resolving anything. The error holds every problem
/// found, each as "FILE:LINE:COLUMN: message" followed by the line it is about.
Result<Config> load(const std::string& path);

}  // namespace evenkeel::config
