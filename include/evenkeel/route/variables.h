#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "evenkeel/config/placeholders.h"
#include "evenkeel/config/route.h"
#include "http1/head.h"

namespace evenkeel::tls {
class Session;
}

namespace evenkeel::route {

/// A request as the client sent it, and what we know of it. Placeholders are filled in from this.
struct Variables {
    const http1::RequestHead& head;
    const IpAddress& client;
    const tls::Session* tls = nullptr;
    bool is_from_trusted_proxy = false;
    std::string_view request_id = {};
    const config::Route* route = nullptr;  ///< Null if none has matched.

    /// Between the client and the first proxy.
    bool is_https() const;
};

/// What a text with placeholders is to become. Values are escaped for it, so that none can change the text
/// around it.
enum class Context : std::uint8_t { field, cookie, url };

/// For the value of the header of that name.
Context context_of(std::string_view field_name);

/// Appends the value to `text`. A placeholder that stands for nothing here is appended as it is written.
void append_value(std::string& text, const config::Placeholder& placeholder, const Variables& request,
                  Context context);

std::string expand(std::string_view pattern, const Variables& request, Context context);
std::string expand(const config::Page& page, const Variables& request);

/// A group of the route's `path_regex`, decoded. Empty if there is none.
std::string capture_of(const config::Route* route, std::string_view target, std::size_t group);

}  // namespace evenkeel::route
