#pragma once

#include <optional>
#include <string>

#include "evenkeel/config/load.h"
#include "evenkeel/upstream/backend.h"

/// The commands that talk to a running balancer. Each prints its result, and returns the exit status.
namespace evenkeel::cli {

int request_reload(const config::Contact& contact);

int show_status(const config::Contact& contact, bool as_json, bool watches);

struct WaitOptions {
    bool waits = false;
    std::optional<Duration> limit;
};

/// With `waits`, returns once nothing is in flight or, for `ready`, once the backend is eligible.
int set_state(const config::Contact& contact, const std::string& id, upstream::OperatorState state,
              const WaitOptions& options);

int show_events(const config::Contact& contact, bool as_json, bool follows);

}  // namespace evenkeel::cli
