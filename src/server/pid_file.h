#pragma once

#include <optional>
#include <string>

#include "evenkeel/base/result.h"

namespace evenkeel::server {

/// Both do nothing without a path.
Result<> write_pid_file(const std::optional<std::string>& path);
/// Unless it names another process by now.
void remove_pid_file(const std::optional<std::string>& path);

}  // namespace evenkeel::server
