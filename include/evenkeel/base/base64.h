#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace evenkeel {

std::string to_base64(std::string_view bytes);

/// Nothing if it is malformed. The padding may be left out.
std::optional<std::string> from_base64(std::string_view text);

/// With "-" and "_" for "+" and "/", and no padding.
std::string to_base64url(std::string_view bytes);

/// Whether `text` has only the digits of that form, and at least one.
bool is_base64url(std::string_view text);

}  // namespace evenkeel
