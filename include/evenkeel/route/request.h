#pragma once

#include <algorithm>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>

#include "evenkeel/base/address.h"
#include "evenkeel/base/text.h"
#include "http1/head.h"

/// What rules read out of a request.
namespace evenkeel::route {

/// The nearest hop that is not one of our own proxies: the peer, or an address in X-Forwarded-For.
IpAddress client_of(const http1::RequestHead& head, const IpAddress& peer,
                    std::span<const Cidr> trusted_proxies);

/// Calls `visit` with the value of each cookie of that name, in order.
template <typename Visit>
void for_each_cookie(const http1::RequestHead& head, std::string_view name, Visit visit) {
    for (const http1::Field& field : head.fields) {
        if (!equals_ignoring_case(field.name, "Cookie")) continue;
        for (std::string_view rest = field.value; !rest.empty();) {
            const std::size_t end = std::min(rest.find(';'), rest.size());
            const std::string_view pair = trim(rest.substr(0, end));
            if (pair.starts_with(name) && pair.substr(name.size()).starts_with('='))
                visit(pair.substr(name.size() + 1));
            rest.remove_prefix(std::min(end + 1, rest.size()));
        }
    }
}

/// Whether the client used HTTPS, as a proxy's fields have it. Nothing if they do not say.
std::optional<bool> is_forwarded_from_https(const http1::RequestHead& head);

/// A hash of the path that ignores segments with digits in them, since those tend to be IDs. Never 0 or 1.
std::uint32_t kind_of(std::string_view target);

/// Both are empty if there is none.
std::string_view field_of(const http1::RequestHead& head, std::string_view name);
std::string_view cookie_of(const http1::RequestHead& head, std::string_view name);

/// Decoded. Empty if there is none.
std::string parameter_of(std::string_view target, std::string_view name);

/// Whether two field names are the same to a CGI-style server, which reads all punctuation as "_".
bool is_alike(std::string_view a, std::string_view b);

/// The trace ID in a valid `traceparent`. Otherwise empty.
std::string_view trace_id_of(std::string_view traceparent);

}  // namespace evenkeel::route
