#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

/// Text on standard output, for people.
namespace evenkeel::cli {

/// As ANSI numbers them.
enum class Colour : std::uint8_t { none = 0, bold = 1, red = 31, green = 32, yellow = 33 };

bool is_terminal();

/// Coloured only if the output is a terminal, and NO_COLOR is unset or empty.
std::string coloured(const std::string& text, Colour colour);

/// Without the control bytes that a terminal would obey.
std::string printable(std::string text);

/// Prints and flushes.
void print_now(std::string_view text);

struct Cell {
    std::string text;
    Colour colour = Colour::none;
};

/// In columns.
std::string aligned(const std::vector<std::vector<Cell>>& rows);

}  // namespace evenkeel::cli
