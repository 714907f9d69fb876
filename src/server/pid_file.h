#pragma once

#include <optional>
#include <string>

#include "evenkeel/base/result.h"

namespace evenkeel::server {

/// All do nothing without a path. `check_pid_file` tells whether `write_pid_file` would work.
Result<> check_pid_file(const std::optional<std::string>& path);
Result<> write_pid_file(const std::optional<std::string>& path);
/// Leaves a file that names another process by now.
void remove_pid_file(const std::optional<std::string>& path);

}  // namespace evenkeel::server
