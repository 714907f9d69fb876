#pragma once

#include <string_view>

namespace evenkeel::config {

/// Whether the first release printed this key at its default, which put the default in the config hash.
bool is_released_default(std::string_view table_header, std::string_view key);

}  // namespace evenkeel::config
