#include "access.h"

#include <algorithm>

#include "evenkeel/base/text.h"

namespace evenkeel::admin {
namespace {

/// A web page can point a name of its own at a loopback address, but cannot make a browser send such a Host.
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

/// The running time depends only on the length of `offered`.
bool is_same_secret(std::string_view offered, std::string_view secret) {
    volatile std::size_t difference = offered.size() ^ secret.size();
    for (std::size_t i = 0; i < offered.size(); ++i)
        difference = difference | static_cast<unsigned char>(offered[i] ^ secret[i % secret.size()]);
    return difference == 0;
}

bool has_bearer_token(const http::RequestHead& head, std::string_view token) {
    constexpr std::string_view scheme = "Bearer ";
    const auto field = std::ranges::find(head.fields, http::Name::authorization, &http::Field::known);
    return field != head.fields.end() && starts_with_ignoring_case(field->value, scheme) &&
           is_same_secret(trim(field->value.substr(scheme.size())), token);
}

}  // namespace

std::optional<Response> refusal_of(const http::RequestHead& head, std::string_view path,
                                   const IpAddress& peer, const std::optional<std::string>& token) {
    if (has_foreign_origin(head)) return error_response(403, "requests from another origin are refused");
    if (token) {
        if (has_bearer_token(head, *token)) return std::nullopt;
        Response refusal =
            error_response(401, "this needs the token in [admin] token_file, as Authorization: Bearer TOKEN");
        refusal.fields = {{"WWW-Authenticate", R"(Bearer realm="evenkeel")"}};
        return refusal;
    }
    if (path == "/metrics") return std::nullopt;
    if (!peer.is_loopback())
        return error_response(403, "without [admin] token_file, the API answers loopback clients only");
    if (!is_literal_host(head.host))
        return error_response(403, "without [admin] token_file, Host must be an IP address or localhost");
    return std::nullopt;
}

}  // namespace evenkeel::admin
