#pragma once

#include <optional>
#include <string>

namespace evenkeel::cli {

/// Asks the daemon to reload, prints the result, and returns the exit status. `address` replaces the file's.
int request_reload(const std::optional<std::string>& path, const std::optional<std::string>& address);

}  // namespace evenkeel::cli
