#include "evenkeel/config/placeholders.h"

#include <array>

#include "evenkeel/base/text.h"
#include "http1/field.h"

namespace evenkeel::config {
namespace {

using Kind = Placeholder::Kind;

constexpr std::array<std::pair<std::string_view, Kind>, 10> words{{{"host", Kind::host},
                                                                   {"uri", Kind::uri},
                                                                   {"path", Kind::path},
                                                                   {"query", Kind::query},
                                                                   {"scheme", Kind::scheme},
                                                                   {"client_ip", Kind::client_ip},
                                                                   {"request_id", Kind::request_id},
                                                                   {"client_cert", Kind::client_cert},
                                                                   {"client_subject", Kind::client_subject},
                                                                   {"rest", Kind::rest}}};

std::optional<Placeholder> read(std::string_view text) {
    const std::string_view word = text.substr(1, text.size() - 2);
    for (const auto& [known, kind] : words) {
        if (word == known) return Placeholder{text, kind};
    }
    if (word.size() == 1 && is_digit(word[0]))
        return Placeholder{
            .text = text, .kind = Kind::capture, .group = static_cast<std::size_t>(word[0] - '0')};
    const std::string_view name = word.substr(0, word.find(':'));
    const std::string_view argument = word.substr(std::min(name.size() + 1, word.size()));
    if (name == "header" && http1::is_token(argument)) return Placeholder{text, Kind::header, argument};
    if (http1::is_token(name) && (argument.empty() || http1::is_token(argument))) return Placeholder{text};
    return std::nullopt;
}

}  // namespace

std::optional<Placeholder> find_placeholder(std::string_view text) {
    for (std::size_t open = text.find('{'); open != std::string_view::npos; open = text.find('{', open + 1)) {
        const std::size_t close = text.find_first_of("{}", open + 1);
        if (close == std::string_view::npos) break;
        if (text[close] != '}') continue;
        if (const std::optional<Placeholder> found = read(text.substr(open, close + 1 - open))) return found;
    }
    return std::nullopt;
}

}  // namespace evenkeel::config
