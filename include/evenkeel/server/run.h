#pragma once

#include <optional>
#include <string>

#include "evenkeel/config/config.h"

namespace evenkeel::server {

/// Serves `config` until told to stop, and returns the exit status. SIGHUP reads `path` again, if there
/// is one. Call it before any other thread exists.
int run(config::Config config, std::optional<std::string> path);

}  // namespace evenkeel::server
