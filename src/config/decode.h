#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>

namespace evenkeel::config {

/// UTF-8 without a byte-order mark, from UTF-8 or UTF-16. Other input stays invalid, for `find_flaw`.
std::string to_utf8(std::string_view bytes);

struct Flaw {
    std::size_t line;
    std::size_t column;
    std::string_view problem;
};

/// Finds input that the TOML parser would report obscurely, or crash on. `values` is a running count
/// over a config's files.
std::optional<Flaw> find_flaw(std::string_view text, int& values);

/// Guesses a file's format from its first line that is not TOML. Empty if there is no guess.
std::string_view guess_other_format(std::string_view line);

}  // namespace evenkeel::config
