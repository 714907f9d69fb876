#pragma once

#include <map>
#include <stdexcept>
#include <string>
#include <string_view>

/// Each target feeds bytes to one of our parsers, and throws if a property of its result does not hold.
namespace evenkeel::fuzz {

inline void require(bool holds, const char* property) {
    if (!holds) throw std::logic_error(property);
}

using Target = void (*)(std::string_view);

/// By the name of their folder in corpus/.
const std::map<std::string, Target>& targets();

}  // namespace evenkeel::fuzz
