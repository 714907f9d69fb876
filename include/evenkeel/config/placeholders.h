#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

namespace evenkeel::config {

/// A word in braces, which stands for something of the request.
struct Placeholder {
    enum class Kind : std::uint8_t {
        unknown,
        host,
        uri,
        path,
        query,
        scheme,
        client_ip,
        request_id,
        client_cert,
        client_subject,
        header,
        rest,
        capture,
    };

    std::string_view text;  ///< With its braces, within the text that it was found in.
    Kind kind = Kind::unknown;
    std::string_view header = {};
    std::size_t group = 0;
};

/// The first in `text`. Braces around anything but one word, as in JSON, are just text.
std::optional<Placeholder> find_placeholder(std::string_view text);

/// Calls `visit` with each placeholder and the text before it. Returns the text after the last.
template <typename Visit>
std::string_view for_each_placeholder(std::string_view text, Visit visit) {
    while (const std::optional<Placeholder> found = find_placeholder(text)) {
        const std::string_view before(text.data(), found->text.data());
        text.remove_prefix(before.size() + found->text.size());
        visit(before, *found);
    }
    return text;
}

/// Pages have scripts, in which `{1}` and `${path}` mean something else.
inline bool counts_in_page(std::string_view before, const Placeholder& placeholder) {
    using enum Placeholder::Kind;
    return !before.ends_with('$') && placeholder.kind != unknown && placeholder.kind != rest &&
           placeholder.kind != capture;
}

}  // namespace evenkeel::config
