#include "evenkeel/base/text.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <numeric>

namespace evenkeel {
namespace {

/// Insertions, deletions, substitutions and swaps of neighbours that turn `a` into `b`.
std::size_t edit_distance(std::string_view a, std::string_view b) {
    std::vector<std::size_t> before(b.size() + 1);
    std::vector<std::size_t> previous(b.size() + 1);
    std::vector<std::size_t> row(b.size() + 1);
    std::iota(row.begin(), row.end(), 0);
    for (std::size_t i = 1; i <= a.size(); ++i) {
        before.swap(previous);
        previous.swap(row);
        row[0] = i;
        for (std::size_t j = 1; j <= b.size(); ++j) {
            const std::size_t substitution = previous[j - 1] + (a[i - 1] == b[j - 1] ? 0 : 1);
            row[j] = std::min({previous[j] + 1, row[j - 1] + 1, substitution});
            if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1]) {
                row[j] = std::min(row[j], before[j - 2] + 1);
            }
        }
    }
    return row.back();
}

std::string_view short_escape(char c) {
    switch (c) {
        case '"': return "\\\"";
        case '\\': return "\\\\";
        case '\n': return "\\n";
        case '\r': return "\\r";
        case '\t': return "\\t";
        default: return {};
    }
}

}  // namespace

std::string to_lower(std::string_view text) {
    std::string lower(text);
    for (char& c : lower) c = to_lower(c);
    return lower;
}

bool equals_ignoring_case(std::string_view a, std::string_view b) {
    return std::ranges::equal(a, b, [](char x, char y) { return to_lower(x) == to_lower(y); });
}

bool starts_with_ignoring_case(std::string_view text, std::string_view prefix) {
    return equals_ignoring_case(text.substr(0, prefix.size()), prefix);
}

std::string_view trim(std::string_view text) {
    constexpr std::string_view space = " \t\r\n";
    const std::size_t first = text.find_first_not_of(space);
    if (first == std::string_view::npos) return {};
    return text.substr(first, text.find_last_not_of(space) - first + 1);
}

std::vector<std::string_view> split(std::string_view text, char separator) {
    std::vector<std::string_view> parts;
    while (true) {
        const std::size_t end = text.find(separator);
        parts.push_back(text.substr(0, end));
        if (end == std::string_view::npos) return parts;
        text.remove_prefix(end + 1);
    }
}

std::string join(std::span<const std::string> parts, std::string_view separator) {
    std::string joined;
    for (const std::string& part : parts) {
        if (&part != parts.data()) joined += separator;
        joined += part;
    }
    return joined;
}

std::size_t utf8_length(std::string_view text) {
    const auto lead = static_cast<unsigned char>(text.front());
    const auto length = static_cast<std::size_t>(std::countl_one(lead));
    if (length == 0) return 1;
    if (length == 1 || length > 4 || length > text.size()) return 0;
    std::uint32_t code = lead & (0x7FU >> length);
    for (const char c : text.substr(1, length - 1)) {
        if ((c & 0xC0) != 0x80) return 0;
        code = code << 6 | (c & 0x3FU);
    }
    constexpr std::array<std::uint32_t, 3> least{0x80, 0x800, 0x10000};
    return code >= least.at(length - 2) && code <= 0x10FFFF && (code < 0xD800 || code > 0xDFFF) ? length : 0;
}

std::string quoted_string(std::string_view text) {
    std::string out = "\"";
    while (!text.empty()) {
        const std::string_view character = text.substr(0, utf8_length(text));
        const char c = text.front();
        const auto byte = static_cast<unsigned char>(c);
        text.remove_prefix(std::max<std::size_t>(character.size(), 1));
        if (character.empty()) {
            out += "\\uFFFD";
        } else if (const std::string_view escape = short_escape(c); !escape.empty()) {
            out += escape;
        } else if (byte < 0x20 || byte == 0x7F) {
            out += fmt::format("\\u{:04X}", byte);
        } else {
            out += character;
        }
    }
    return out + '"';
}

std::string excerpt(std::string_view bytes, std::size_t longest) {
    std::string text = "\"";
    for (const char c : bytes.substr(0, longest)) {
        constexpr std::string_view special = "\r\n\t\"\\";
        constexpr std::string_view letters = "rnt\"\\";
        if (const std::size_t index = special.find(c); index != std::string_view::npos) {
            text += {'\\', letters[index]};
        } else {
            text += c >= ' ' && c <= '~' ? std::string(1, c)
                                         : fmt::format("\\x{:02x}", static_cast<unsigned char>(c));
        }
    }
    return text + (bytes.size() > longest ? "\"..." : "\"");
}

std::vector<char*> pointers_to(std::vector<std::string>& strings) {
    std::vector<char*> pointers(strings.size() + 1);
    for (std::size_t i = 0; i < strings.size(); ++i) pointers[i] = strings[i].data();
    return pointers;
}

std::string printable_line(std::string_view bytes, std::size_t longest) {
    bytes = trim(bytes.substr(0, bytes.find('\n')));
    std::string line;
    while (!bytes.empty() && line.size() < longest) {
        const std::size_t length = utf8_length(bytes);
        const auto first = static_cast<unsigned char>(bytes.front());
        const bool is_control = first < ' ' || first == 0x7F ||
                                (first == 0xC2 && length == 2 && static_cast<unsigned char>(bytes[1]) < 0xA0);
        if (first == '\t') {
            line += ' ';
        } else {
            line += length == 0 || is_control ? "?" : bytes.substr(0, length);
        }
        bytes.remove_prefix(std::max<std::size_t>(length, 1));
    }
    return bytes.empty() ? line : line + "...";
}

std::string count_of(std::size_t count, std::string_view noun) {
    return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

std::string redacted(std::string_view text, std::string_view secret, std::size_t least) {
    const std::size_t run = std::min(least, secret.size());
    const std::string lower_text = to_lower(text);
    const std::string lower_secret = to_lower(secret);
    std::string result;
    std::optional<std::size_t> hidden_until;
    for (std::size_t at = 0; at < text.size(); ++at) {
        if (run > 0 && at + run <= text.size() &&
            lower_secret.find(std::string_view(lower_text).substr(at, run)) != std::string::npos) {
            if (!hidden_until || at > *hidden_until) result += hidden;
            hidden_until = at + run;
        }
        if (at >= hidden_until.value_or(0)) result += text[at];
    }
    return result;
}

std::optional<std::string> nearest(std::string_view word, std::span<const std::string> candidates) {
    constexpr std::size_t longest_word = 300;  // The distance costs the product of the lengths.
    if (word.size() > longest_word) return std::nullopt;

    const std::string lower = to_lower(word);
    std::optional<std::string> best;
    std::size_t best_distance = std::max<std::size_t>(2, word.size() / 3) + 1;
    for (const std::string& candidate : candidates) {
        const std::size_t distance = edit_distance(lower, to_lower(candidate));
        if (distance < best_distance && distance < candidate.size()) {
            best = candidate;
            best_distance = distance;
        }
    }
    if (best || lower.size() < 4) return best;

    const auto longer_or_shorter = std::ranges::find_if(candidates, [&](const std::string& candidate) {
        return candidate.find(lower) != std::string::npos ||
               (candidate.size() >= 4 && lower.find(candidate) != std::string::npos);
    });
    if (longer_or_shorter == candidates.end()) return std::nullopt;
    return *longer_or_shorter;
}

std::string describe_unknown(std::string_view kind, const std::string& name,
                             std::span<const std::string> known) {
    const std::optional<std::string> suggestion = nearest(name, known);
    return fmt::format("there is no {} {}{}", kind, name,
                       suggestion ? "; did you mean " + *suggestion + "?" : "");
}

}  // namespace evenkeel
