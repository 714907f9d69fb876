#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace evenkeel {

std::string to_base64(std::string_view bytes);

/// Nothing if it is malformed. The padding may be left out.
std::optional<std::string> from_base64(std::string_view text);

}  // namespace evenkeel
