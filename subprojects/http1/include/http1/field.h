#pragma once

#include <cstdint>
#include <cstring>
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

/// Whether the token at `name`, of the same size as `lower`, is that name in any case.
[[gnu::always_inline]] inline bool is_named(const char* name, std::string_view lower) {
    const auto same_at = [&]<typename Word>(Word word, std::size_t offset) {
        Word wanted{};
        std::memcpy(&word, name + offset, sizeof word);
        std::memcpy(&wanted, lower.data() + offset, sizeof wanted);
        // Among a token's characters, only the two cases of a letter, or a hyphen, can give these.
        return (word | static_cast<Word>(0x2020'2020'2020'2020)) == wanted;
    };
    if (lower.size() < 4) return same_at(std::uint16_t{}, 0) && same_at(std::uint16_t{}, lower.size() - 2);
    if (lower.size() < 8) return same_at(std::uint32_t{}, 0) && same_at(std::uint32_t{}, lower.size() - 4);
    return same_at(std::uint64_t{}, 0) && (lower.size() <= 16 || same_at(std::uint64_t{}, 8)) &&
           same_at(std::uint64_t{}, lower.size() - 8);
}

/// `name` must be a token.
[[gnu::always_inline]] inline Name recognise(std::string_view name) {
    switch (name.size()) {
        case 2: return is_named(name.data(), "te") ? Name::te : Name::other;
        case 4: return is_named(name.data(), "host") ? Name::host : Name::other;
        case 6: return is_named(name.data(), "expect") ? Name::expect : Name::other;
        case 7: return is_named(name.data(), "upgrade") ? Name::upgrade : Name::other;
        case 9: return is_named(name.data(), "forwarded") ? Name::forwarded : Name::other;
        case 10:
            if (is_named(name.data(), "connection")) return Name::connection;
            return is_named(name.data(), "keep-alive") ? Name::keep_alive : Name::other;
        case 13: return is_named(name.data(), "authorization") ? Name::authorization : Name::other;
        case 14: return is_named(name.data(), "content-length") ? Name::content_length : Name::other;
        case 15: return is_named(name.data(), "x-forwarded-for") ? Name::x_forwarded_for : Name::other;
        case 16:
            if (is_named(name.data(), "proxy-connection")) return Name::proxy_connection;
            return is_named(name.data(), "x-forwarded-host") ? Name::x_forwarded_host : Name::other;
        case 17:
            if (is_named(name.data(), "transfer-encoding")) return Name::transfer_encoding;
            return is_named(name.data(), "x-forwarded-proto") ? Name::x_forwarded_proto : Name::other;
        case 19:
            return is_named(name.data(), "proxy-authorization") ? Name::proxy_authorization : Name::other;
        default: return Name::other;
    }
}

/// Whether `text` may be a method or a field name.
bool is_token(std::string_view text);
bool is_lower_case_token(std::string_view text);

bool is_field_value(std::string_view text);

/// Whether `text` may be the value of Host.
bool is_authority(std::string_view text);

}  // namespace http1
