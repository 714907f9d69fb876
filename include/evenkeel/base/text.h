#pragma once

#include <charconv>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace evenkeel {

constexpr char to_lower(char c) {
    return c >= 'A' && c <= 'Z' ? static_cast<char>(c + ('a' - 'A')) : c;
}

constexpr char to_upper(char c) {
    return c >= 'a' && c <= 'z' ? static_cast<char>(c - ('a' - 'A')) : c;
}

constexpr bool is_digit(char c) {
    return c >= '0' && c <= '9';
}

std::string to_lower(std::string_view text);
bool equals_ignoring_case(std::string_view a, std::string_view b);
bool starts_with_ignoring_case(std::string_view text, std::string_view prefix);

/// Without white space at either end.
std::string_view trim(std::string_view text);

std::vector<std::string_view> split(std::string_view text, char separator);
std::string join(std::span<const std::string> parts, std::string_view separator);
/// With a null pointer at the end, as `argv` has.
std::vector<char*> pointers_to(std::vector<std::string>& strings);

/// The whole of `text` as a number, or nothing.
template <typename Integer>
std::optional<Integer> parse_integer(std::string_view text, int base = 10) {
    Integer value{};
    const char* end = text.data() + text.size();
    const auto [stop, error] = std::from_chars(text.data(), end, value, base);
    if (error != std::errc{} || stop != end) return std::nullopt;
    return value;
}

/// Of the character that `text` begins with. 0 if that is not valid UTF-8.
std::size_t utf8_length(std::string_view text);

/// In double quotes, escaped so that it is a string in both TOML and JSON. What is not UTF-8 becomes U+FFFD.
std::string quoted_string(std::string_view text);

/// Any bytes, fit for a log line: in double quotes, in ASCII, and cut after `longest`.
std::string excerpt(std::string_view bytes, std::size_t longest);

/// The first line of any bytes, cut after `longest`, and with "?" for what is not printable UTF-8.
std::string printable_line(std::string_view bytes, std::size_t longest);

/// "1 backend", "2 backends".
std::string count_of(std::size_t count, std::string_view noun);

/// Stands in for a secret.
inline constexpr std::string_view hidden = "[hidden]";

/// With `hidden` in place of each run of `least` bytes or more that `secret` has too, in any letter case. So
/// it also finds a secret that has been cut or escaped. A shorter secret must be there whole.
std::string redacted(std::string_view text, std::string_view secret, std::size_t least);

/// The candidate of which `word` is most likely a misspelling, if any is close.
std::optional<std::string> nearest(std::string_view word, std::span<const std::string> candidates);

/// "there is no `kind` `name`", with the nearest of `known` as a suggestion.
std::string describe_unknown(std::string_view kind, const std::string& name,
                             std::span<const std::string> known);

}  // namespace evenkeel
