#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>

namespace evenkeel::config {

/// UTF-8 without a byte-order mark, from UTF-8 or UTF-16. What is neither stays invalid, for `find_flaw`.
std::string to_utf8(std::string_view bytes);

struct Flaw {
    std::size_t line;
    std::size_t column;
    std::string_view problem;
};

/// What the TOML parser would report obscurely, or not survive.
std::optional<Flaw> find_flaw(std::string_view text);

/// What a file is, going by its first line that is not TOML. Empty if that tells nothing.
std::string_view guess_other_format(std::string_view line);

}  // namespace evenkeel::config
