#pragma once

#include <optional>
#include <string_view>

#include "evenkeel/admin/message.h"

namespace evenkeel::admin {

/// The file in dashboard/ that `path` names, if any.
std::optional<Response> dashboard_file(std::string_view path);

}  // namespace evenkeel::admin
