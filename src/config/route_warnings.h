#pragma once

#include "evenkeel/config/config.h"

namespace evenkeel::config {

/// Of routes that never match, and of placeholders that stand for nothing.
void warn_of_routes(std::vector<std::string>& warnings, const Listener& listener);

void warn_of_missing_capture(std::vector<std::string>& warnings, const Upstream& upstream,
                             const std::vector<Listener>& listeners);

}  // namespace evenkeel::config
