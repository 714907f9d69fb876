#include "access.h"

#include <algorithm>

#include "evenkeel/base/text.h"

namespace evenkeel::admin {
namespace {

/// A web page can point a name of its own at a loopback address, but cannot make a browser send these.
bool is_literal_host(std::string_view authority) {
    const Result<HostPort> parsed = HostPort::parse(authority, 80);
    return authority.empty() || (parsed && (parsed->host == "localhost" || IpAddress::parse(parsed->host)));
}

bool has_foreign_origin(const http::RequestHead& head) {
    const std::string host(head.host);
    return std::ranges::any_of(head.fields, [&](const http::Field& field) {
        return equals_ignoring_case(field.name, "Origin") &&
               !equals_ignoring_case(field.value, "http://" + host) &&
               !equals_ignoring_case(field.value, "https://" + host);
    });
}

}  // namespace

std::optional<Response> refusal_of(const http::RequestHead& head, std::string_view path,
                                   const IpAddress& peer) {
    if (path == "/health") return std::nullopt;
    if (has_foreign_origin(head)) return error_response(403, "requests from another origin are refused");
    if (path == "/metrics") return std::nullopt;
    if (!peer.is_loopback()) return error_response(403, "the API answers loopback clients only");
    if (!is_literal_host(head.host))
        return error_response(403, "the API answers only under an IP address or localhost as Host");
    return std::nullopt;
}

}  // namespace evenkeel::admin
