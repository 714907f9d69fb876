#pragma once

#include <string>

#include "evenkeel/admin/status.h"
#include "evenkeel/control/controller.h"
#include "evenkeel/proxy/worker.h"

namespace evenkeel::admin {

/// Every series, as pieces of Prometheus's text format. It takes no lock that a worker needs.
std::vector<std::string> render_metrics(const proxy::Snapshot& snapshot, const Status& status,
                                        const control::Controller& controller,
                                        const discovery::Sources& sources);

}  // namespace evenkeel::admin
