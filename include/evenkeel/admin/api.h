#pragma once

#include "evenkeel/admin/message.h"
#include "evenkeel/admin/status.h"
#include "evenkeel/proxy/worker.h"

namespace evenkeel::admin {

/// What the routes answer from.
struct Subject {
    const proxy::Snapshot& snapshot;
    const Status& status;
};

/// Serves /metrics and the API, on the main thread.
Response answer(const Request& request, const Subject& subject);

}  // namespace evenkeel::admin
