#pragma once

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
Name recognise(std::string_view name);

/// Whether `text` may be a method or a field name.
bool is_token(std::string_view text);

bool is_field_value(std::string_view text);

/// Whether `text` may be the value of Host.
bool is_authority(std::string_view text);

}  // namespace http1
