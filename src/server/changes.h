#pragma once

#include <string>

#include "evenkeel/config/config.h"

namespace evenkeel::server {

/// What a reload added, removed and changed, for the log.
std::string describe_changes(const config::Config& before, const config::Config& after);

}  // namespace evenkeel::server
