#pragma once

#include <algorithm>
#include <span>
#include <string>
#include <string_view>

#include "evenkeel/base/text.h"

namespace evenkeel::route {

/// A pattern is a name in lower case, "*.SUFFIX" for the names below that at any depth, or "*" for any name.
inline bool matches(std::string_view pattern, std::string_view name) {
    if (name.ends_with('.')) name.remove_suffix(1);
    if (!pattern.starts_with('*')) return equals_ignoring_case(pattern, name);
    const std::string_view suffix = pattern.substr(1);
    return name.size() > suffix.size() &&
           equals_ignoring_case(suffix, name.substr(name.size() - suffix.size()));
}

inline bool matches_any(std::span<const std::string> patterns, std::string_view name) {
    return std::ranges::any_of(patterns,
                               [name](const std::string& pattern) { return matches(pattern, name); });
}

}  // namespace evenkeel::route
