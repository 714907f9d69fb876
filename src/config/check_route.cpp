#include <fmt/format.h>

#include <array>

#include "cross_check.h"
#include "evenkeel/base/hash.h"
#include "evenkeel/config/placeholders.h"
#include "nodes.h"

namespace evenkeel::config {
namespace {

void check_keys_of_protocol(const Listener& listener, const toml::node& node, Reader& reader) {
    if (!node.is_table()) return;
    constexpr std::array<std::string_view, 8> for_tcp{"name",  "sni",   "client", "upstream",
                                                      "split", "allow", "deny",   "rate_limit"};
    for (const auto& [key, value] : *node.as_table()) {
        if (listener.protocol == Protocol::http && key.str() == "sni")
            reader.complain(value, "sni has a use only on a tcp listener; here it is host");
        if (listener.protocol == Protocol::tcp && std::ranges::find(for_tcp, key.str()) == for_tcp.end())
            reader.complain(value, fmt::format("{} has no use on a tcp listener's route", key.str()));
    }
}

void check_action(const Route& route, const Listener& listener, const toml::node& node, Reader& reader) {
    std::vector<std::string> actions;
    for (const char* key : {"upstream", "split", "redirect", "respond"}) {
        if (child(node, key) != nullptr) actions.emplace_back(key);
    }
    if (actions.size() > 1)
        reader.complain(place_of(node, actions[1]),
                        "a route does one thing, but this has " + join(actions, " and "));
    if (actions.empty() && !listener.upstream)
        reader.complain(
            node, "a route needs upstream, split, redirect or respond, unless its listener has an upstream");
    if (route.strip_prefix && child(node, "path_prefix") == nullptr)
        reader.complain(place_of(node, "strip_prefix"), "strip_prefix needs path_prefix");
    if (route.redirect_status && child(node, "redirect") == nullptr)
        reader.complain(place_of(node, "redirect_status"), "redirect_status needs redirect");
    if (!route.respond) return;
    if ((!route.respond->body.empty() || route.respond->file) &&
        (route.respond->status == 204 || route.respond->status == 304))
        reader.complain(place_of(node, "respond"), "a response with that status cannot have a body");
    if (!route.respond->body.empty() && route.respond->file)
        reader.complain(place_of(node, "respond"), "respond takes body or file, but not both");
}

void check_request_changes(const Route& route, const toml::node& node, Reader& reader) {
    if (route.rewrite && route.strip_prefix)
        reader.complain(place_of(node, "rewrite"),
                        "rewrite takes the place of strip_prefix; {rest} is what follows path_prefix");
    if (route.rewrite && route.answers_itself())
        reader.complain(place_of(node, "rewrite"), "rewrite has no use with redirect or respond");
    if (route.basic_auth && route.forward_auth)
        reader.complain(place_of(node, "forward_auth"),
                        "a route takes basic_auth or forward_auth, but not both");
    for (const auto& [name, value] : route.request_headers.add) {
        if (equals_ignoring_case(name, "Host"))
            reader.complain(place_of(node, "request_headers"),
                            "a request has just one Host; use set, not add");
    }
}

void check_captures(const Route& route, const toml::node& node, Reader& reader) {
    const auto check = [&](std::string_view key, std::string_view text, const std::optional<Pattern>& pattern,
                           std::string_view pattern_key) {
        for_each_placeholder(text, [&](std::string_view /*before*/, const Placeholder& placeholder) {
            if (placeholder.kind == Placeholder::Kind::capture &&
                (!pattern || placeholder.group > pattern->groups()))
                reader.complain(place_of(node, key), fmt::format("{} needs a {} with that many groups",
                                                                 placeholder.text, pattern_key));
            if (placeholder.kind == Placeholder::Kind::rest && child(node, "path_prefix") == nullptr)
                reader.complain(place_of(node, key), "{rest} needs path_prefix");
        });
    };
    if (route.path_regex || child(node, "path_regex") == nullptr) {
        check("rewrite", route.rewrite.value_or(""), route.path_regex, "path_regex");
        check("redirect", route.redirect.value_or(""), route.path_regex, "path_regex");
    }
    for (const auto& [key, edits] : {std::pair("request_headers", &route.request_headers),
                                     std::pair("response_headers", &route.response_headers)}) {
        for (const Replacement& each : edits->replace) {
            if (!each.pattern.text().empty()) check(key, each.with, each.pattern, "pattern");
        }
    }
}

}  // namespace

void check_rate_key(const Access& access, const Listener& listener, const toml::node& node, Reader& reader) {
    if (access.rate_limit && access.rate_limit->header && listener.protocol != Protocol::http)
        reader.complain(place_of(node, "rate_limit"), "only an http listener has headers to count by");
}

void check_route(Route& route, const Listener& listener, const toml::node& node, Reader& reader) {
    check_keys_of_protocol(listener, node, reader);
    check_action(route, listener, node, reader);
    check_request_changes(route, node, reader);
    check_captures(route, node, reader);
    check_rate_key(route, listener, node, reader);
    if (route.intercept_errors == true && child(node, "error_pages") == nullptr && !listener.error_pages)
        reader.complain(place_of(node, "intercept_errors"),
                        "intercept_errors needs error_pages, here or on the listener");
    if (!route.rate_limit) return;
    // Keyed by the route's conditions, not its position, so that counts survive edits to other routes.
    std::string conditions = fmt::format(
        "{} {} {} {} {}", join(route.hosts(), ","), route.path.value_or(""), route.path_prefix.value_or(""),
        route.path_regex.value_or(Pattern()).text(), join(route.methods, ","));
    for (const auto& [name, value] : route.headers) conditions += fmt::format(" {}:{}", name, value);
    for (const auto& [name, value] : route.headers_regex)
        conditions += fmt::format(" {}~{}", name, value.text());
    for (const auto& [name, value] : route.query) conditions += fmt::format(" {}={}", name, value);
    for (const Cidr& range : route.client.value_or(std::vector<Cidr>()))
        conditions += " " + range.to_string();
    route.rate_limit->scope = stable_hash(conditions);
}

}  // namespace evenkeel::config
