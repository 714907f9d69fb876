#pragma once

#include <algorithm>
#include <cstdint>
#include <string_view>

namespace http1 {

/// The field names that an intermediary acts on, recognised once while parsing.
enum class Name : std::uint8_t {
    other,
    authorization,
    connection,
    content_length,
    expect,
    forwarded,
    host,
    keep_alive,
    proxy_authorization,
    proxy_connection,
    te,
    transfer_encoding,
    upgrade,
    x_forwarded_for,
    x_forwarded_host,
    x_forwarded_proto,
};

/// Views into the parsed bytes. The value has no white space at its ends.
struct Field {
    std::string_view name;
    std::string_view value;
    Name known = Name::other;
    bool is_sensitive = false;  ///< For callers that also speak a version that can say so.
};

/// `name` must be a token.
inline Name recognise(std::string_view name) {
    const auto is = [name](std::string_view known) {
        // Among a token's characters, only the two cases of a letter, or a hyphen, can give these.
        return std::ranges::equal(name, known, [](char c, char lower) { return (c | 0x20) == lower; });
    };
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

/// Whether `text` may be a method or a field name.
bool is_token(std::string_view text);

bool is_field_value(std::string_view text);

/// Whether `text` may be the value of Host.
bool is_authority(std::string_view text);

}  // namespace http1
