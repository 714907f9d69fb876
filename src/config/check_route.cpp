#include <array>

#include "cross_check.h"
#include "evenkeel/base/hash.h"
#include "nodes.h"

namespace evenkeel::config {
namespace {

void check_keys_of_protocol(const Listener& listener, const toml::node& node, Reader& reader) {
    if (!node.is_table()) return;
    constexpr std::array<std::string_view, 6> for_tcp{"sni",   "upstream", "split",
                                                      "allow", "deny",     "rate_limit"};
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
    if (route.respond && !route.respond->body.empty() &&
        (route.respond->status == 204 || route.respond->status == 304))
        reader.complain(place_of(node, "respond"), "a response with that status cannot have a body");
}

}  // namespace

void check_route(Route& route, const Listener& listener, const toml::node& node, Reader& reader) {
    check_keys_of_protocol(listener, node, reader);
    check_action(route, listener, node, reader);
    if (!route.rate_limit) return;
    // Keyed by the route's conditions, not its position, so that counts survive edits to other routes.
    std::string conditions =
        fmt::format("{} {} {} {} {}", join(route.hosts(), ","), route.path.value_or(""),
                    route.path_prefix.value_or(""), route.path_regex.value_or(""), join(route.methods, ","));
    for (const auto& [name, value] : route.headers) conditions += fmt::format(" {}:{}", name, value);
    route.rate_limit->scope = stable_hash(conditions);
}

}  // namespace evenkeel::config
