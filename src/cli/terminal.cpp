#include "terminal.h"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>

namespace evenkeel::cli {
namespace {

std::string_view variable(const char* name) {
    const char* value = secure_getenv(name);
    return value != nullptr ? value : "";
}

std::size_t width_of(const std::string& utf8) {
    return static_cast<std::size_t>(
        std::ranges::count_if(utf8, [](unsigned char byte) { return (byte & 0xC0) != 0x80; }));
}

}  // namespace

bool is_terminal() {
    static const bool answer = ::isatty(STDOUT_FILENO) == 1 && variable("TERM") != "dumb";
    return answer;
}

std::string coloured(const std::string& text, Colour colour) {
    if (colour == Colour::none || !is_terminal() || !variable("NO_COLOR").empty()) return text;
    return fmt::format("\x1b[{}m{}\x1b[0m", static_cast<int>(colour), text);
}

std::string printable(std::string text) {
    std::ranges::replace_if(text, [](unsigned char c) { return c < ' ' || c == 0x7F; }, '?');
    return text;
}

void print_now(std::string_view text) {
    std::fwrite(text.data(), 1, text.size(), stdout);
    std::fflush(stdout);
}

std::string aligned(const std::vector<std::vector<Cell>>& rows) {
    std::vector<std::size_t> widths;
    for (const std::vector<Cell>& row : rows) {
        widths.resize(std::max(widths.size(), row.size()));
        for (std::size_t i = 0; i < row.size(); ++i) widths[i] = std::max(widths[i], width_of(row[i].text));
    }
    std::string table;
    for (const std::vector<Cell>& row : rows) {
        for (std::size_t i = 0; i < row.size(); ++i) {
            table += coloured(printable(row[i].text), row[i].colour);
            table += i + 1 == row.size() ? "\n" : std::string(widths[i] - width_of(row[i].text) + 2, ' ');
        }
    }
    return table;
}

}  // namespace evenkeel::cli
