#include "http1/field.h"

#include <algorithm>

#include "syntax.h"

namespace http1 {

Name recognise(std::string_view name) {
    const auto is = [name](std::string_view known) { return same_word(name, known); };
    switch (name.size()) {
        case 2: return is("te") ? Name::te : Name::other;
        case 4: return is("host") ? Name::host : Name::other;
        case 6: return is("expect") ? Name::expect : Name::other;
        case 7: return is("upgrade") ? Name::upgrade : Name::other;
        case 9: return is("forwarded") ? Name::forwarded : Name::other;
        case 10:
            if (is("connection")) return Name::connection;
            return is("keep-alive") ? Name::keep_alive : Name::other;
        case 13: return is("authorization") ? Name::authorization : Name::other;
        case 14: return is("content-length") ? Name::content_length : Name::other;
        case 15: return is("x-forwarded-for") ? Name::x_forwarded_for : Name::other;
        case 16:
            if (is("proxy-connection")) return Name::proxy_connection;
            return is("x-forwarded-host") ? Name::x_forwarded_host : Name::other;
        case 17:
            if (is("transfer-encoding")) return Name::transfer_encoding;
            return is("x-forwarded-proto") ? Name::x_forwarded_proto : Name::other;
        case 19: return is("proxy-authorization") ? Name::proxy_authorization : Name::other;
        default: return Name::other;
    }
}

bool is_token(std::string_view text) {
    return !text.empty() && std::ranges::all_of(text, [](char c) { return token_characters.contains(c); });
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
