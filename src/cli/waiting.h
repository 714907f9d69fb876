#pragma once

#include <functional>
#include <string>
#include <vector>

#include "daemon.h"
#include "evenkeel/base/time.h"

namespace evenkeel::cli {

/// What is still awaited of a backend, given its upstream as the API has it. Empty once that is nothing.
using Outstanding = std::function<Result<std::string>(const std::string& id, const Json& upstream)>;

/// Waits for all the IDs, and prints `done` after each. Returns the exit status.
int wait_for(const Daemon& daemon, std::vector<std::string> ids, const Outstanding& outstanding,
             std::string_view done, std::optional<Duration> limit);

/// Why the backends of an ID are not yet eligible with a passed probe. Empty if they are.
Result<std::string> until_eligible(const std::string& id, const Json& upstream);

bool has_id(const Json& backend, const std::string& id);

}  // namespace evenkeel::cli
