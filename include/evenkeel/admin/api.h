#pragma once

#include <functional>
#include <string>
#include <vector>

#include "evenkeel/admin/message.h"
#include "evenkeel/admin/status.h"
#include "evenkeel/proxy/worker.h"

namespace evenkeel::admin {

struct ReloadResult {
    enum class Kind : std::uint8_t { applied, refused, unavailable };

    Kind kind;
    std::string text;  ///< What changed, or why nothing did.
    std::vector<std::string> warnings = {};
};

using OnReload = std::function<void(const ReloadResult&)>;

/// What the routes answer from, and act on.
struct Subject {
    const proxy::Snapshot& snapshot;
    const Status& status;
    watchdog::KillSwitch& kill_switch;
    std::function<void(OnReload)> reload;
};

/// Serves /metrics and the API, on the main thread.
void answer(const Request& request, const Subject& subject, const Respond& respond);

}  // namespace evenkeel::admin
