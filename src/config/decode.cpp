#include "decode.h"

#include <iconv.h>

#include <algorithm>

#include "evenkeel/base/text.h"

namespace evenkeel::config {
namespace {

/// Converts as far as the input is valid, and says whether that was all of it.
bool convert(std::string_view input, const char* from, const char* to, std::string& output) {
    iconv_t converter = iconv_open(to, from);
    output.resize(input.size() * 2);
    char* in = const_cast<char*>(input.data());
    char* out = output.data();
    std::size_t in_left = input.size();
    std::size_t out_left = output.size();
    iconv(converter, &in, &in_left, &out, &out_left);
    iconv_close(converter);
    output.resize(output.size() - out_left);
    return in_left == 0;
}

Flaw flaw_at(std::string_view text, std::size_t offset, std::string_view problem) {
    const std::string_view before = text.substr(0, offset);
    const std::size_t line_start = before.rfind('\n') + 1;
    return {static_cast<std::size_t>(std::ranges::count(before, '\n')) + 1, offset - line_start + 1, problem};
}

/// Where the string that opens at `at` has its last quote.
std::size_t end_of_string(std::string_view text, std::size_t at) {
    const char quote = text[at];
    const bool is_multiline = text.substr(at, 3) == std::string(3, quote);
    const std::string closing(is_multiline ? 3 : 1, quote);
    for (at += closing.size(); at < text.size() && (is_multiline || text[at] != '\n'); ++at) {
        if (text[at] == '\\' && quote == '"') {
            ++at;
        } else if (text.substr(at).starts_with(closing)) {
            return is_multiline ? std::min(text.find_first_not_of(quote, at), text.size()) - 1 : at;
        }
    }
    return at;
}

}  // namespace

std::string to_utf8(std::string_view bytes) {
    const char* utf16 = nullptr;
    if (bytes.starts_with("\xFF\xFE") || (bytes.size() > 1 && bytes[0] != 0 && bytes[1] == 0))
        utf16 = "UTF-16LE";
    if (bytes.starts_with("\xFE\xFF") || (bytes.size() > 1 && bytes[0] == 0 && bytes[1] != 0))
        utf16 = "UTF-16BE";
    std::string text(bytes);
    if (utf16 != nullptr && !convert(bytes, utf16, "UTF-8", text)) text += '\xFF';

    constexpr std::string_view mark = "\xEF\xBB\xBF";
    while (text.starts_with(mark)) text.erase(0, mark.size());
    return text;
}

std::optional<Flaw> find_flaw(std::string_view text, int& values) {
    if (std::string valid; !convert(text, "UTF-8", "UTF-8", valid)) {
        return flaw_at(text, valid.size(),
                       "this is not UTF-8, perhaps a legacy code page; save the file as UTF-8");
    }
    constexpr int most_dots = 32;  // The parser recurses once for each part of a dotted key.
    int dots = 0;
    constexpr int most_values = 1'000'000;  // The parser takes some 200 bytes for each.
    for (std::size_t at = 0; at < text.size(); ++at) {
        const std::string_view rest = text.substr(at);
        if (rest.starts_with("“") || rest.starts_with("”") || rest.starts_with("‘") ||
            rest.starts_with("’")) {
            return flaw_at(text, at, "curly quotes; write straight ones (\")");
        }
        if (rest.starts_with("\u00A0")) return flaw_at(text, at, "a no-break space; write an ordinary one");
        if (std::string_view(",=[{.").find(rest[0]) != std::string_view::npos && ++values > most_values)
            return flaw_at(text, at, "the file has more than a million keys and values");
        if (rest[0] == '#') at += std::min(rest.find('\n'), rest.size()) - 1;
        if (rest[0] == '"' || rest[0] == '\'') at = end_of_string(text, at);
        if (rest[0] == '\n' || rest[0] == ',' || rest[0] == '=') dots = 0;
        if (rest[0] == '.' && ++dots > most_dots) return flaw_at(text, at, "a key has too many dotted parts");
    }
    return std::nullopt;
}

std::string_view guess_other_format(std::string_view line) {
    line = trim(line.substr(0, line.find('#')));
    const std::string_view word = line.substr(0, line.find_first_of(" \t"));
    if (line.starts_with('{')) return "JSON";
    if (line == "---" || word.ends_with(':')) return "YAML";
    if (line.find('=') != std::string_view::npos) return {};
    if (line.ends_with(';') || line.ends_with('{')) return "an nginx config";
    for (const std::string_view section : {"global", "defaults", "frontend", "backend", "listen"}) {
        if (word == section) return "an HAProxy config";
    }
    return {};
}

}  // namespace evenkeel::config
