#pragma once

#include "call.h"

namespace evenkeel::admin {

/// Every series, in Prometheus's text format. It takes no lock that a worker needs.
Answer get_metrics(const Call& call);

}  // namespace evenkeel::admin
