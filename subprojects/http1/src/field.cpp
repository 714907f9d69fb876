#include "http1/field.h"

#include <algorithm>

#include "syntax.h"

namespace http1 {

bool is_token(std::string_view text) {
    return !text.empty() && std::ranges::all_of(text, [](char c) { return token_characters.contains(c); });
}

bool is_lower_case_token(std::string_view text) {
    static constexpr CharacterSet allowed = token_characters.without_capitals();
    return !text.empty() && std::ranges::all_of(text, [](char c) { return allowed.contains(c); });
}

bool is_field_value(std::string_view text) {
    const char* end = text.data() + text.size();
    return end_of_text(text.data(), end) == end;
}

bool is_authority(std::string_view text) {
    // RFC 3986 also allows a comma, but that is what two Hosts look like once something has joined them.
    static constexpr CharacterSet allowed("-._~%!$&'()*+;=:[]");
    if (!std::ranges::all_of(text, [](char c) { return allowed.contains(c); })) return false;
    const std::string_view port = port_part(text);
    return port.empty() || (port.size() < text.size() && port.front() == ':' &&
                            std::ranges::all_of(port.substr(1), is_digit));
}

}  // namespace http1
