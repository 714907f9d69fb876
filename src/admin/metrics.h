#pragma once

#include <string>

#include "evenkeel/admin/api.h"

namespace evenkeel::admin {

/// Every series, as pieces of Prometheus's text format. It takes no lock that a worker needs.
std::vector<std::string> render_metrics(const Context& context);

}  // namespace evenkeel::admin
