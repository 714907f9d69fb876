#pragma once

#include <optional>
#include <string_view>

#include "evenkeel/admin/message.h"

namespace evenkeel::admin {

/// One of the files in dashboard/, if `path` is one's.
std::optional<Response> dashboard_file(std::string_view path);

}  // namespace evenkeel::admin
