#pragma once

#include <optional>
#include <string>

#include "daemon.h"

/// Choosing backends by an ID, or by a pattern in which * stands for any text and ? for one character.
namespace evenkeel::cli {

bool is_pattern(std::string_view word);
bool matches(const std::string& pattern, const std::string& text);

/// The ID under which `word` matches one of the API's backends: that of its name, or of this address alone.
std::optional<std::string> id_matching(const std::string& word, const std::string& upstream,
                                       const Json& backend);

}  // namespace evenkeel::cli
