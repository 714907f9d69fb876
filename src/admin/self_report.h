#pragma once

#include "evenkeel/admin/message.h"
#include "evenkeel/admin/status.h"

/// /health and /ready, for supervisors.
namespace evenkeel::admin {

Response get_health(const Status& status, const watchdog::Watchdog& watchdog);
Response get_ready(const Status& status);

}  // namespace evenkeel::admin
