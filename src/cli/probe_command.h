#pragma once

#include <optional>
#include <string>

#include "evenkeel/config/config.h"

namespace evenkeel::cli {

/// Runs each probe once, prints what each backend answered, and returns the exit status.
int run_probes(config::Config config, const std::optional<std::string>& only_upstream);

}  // namespace evenkeel::cli
