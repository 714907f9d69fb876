#pragma once

#include <map>
#include <string>
#include <vector>

namespace evenkeel::config {

/// A value that is, or holds, `{ env = "NAME" }` or `{ file = "PATH" }`.
struct Reference {
    std::string text;              ///< As TOML. It is printed in place of the value.
    std::string without_literals;  ///< The same, with the strings that stand beside references hidden.
    std::vector<std::string> values;

    bool operator==(const Reference&) const = default;
};

/// Those of one table, by key.
using References = std::map<std::string, Reference, std::less<>>;

}  // namespace evenkeel::config
