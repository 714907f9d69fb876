#include "evenkeel/route/rewrite.h"

#include <algorithm>

#include "evenkeel/base/uri.h"

namespace evenkeel::route {
namespace {

const config::Route* route_for(const Router& router, const Variables& request, std::string_view target,
                               std::string_view path) {
    const http1::RequestHead& head = request.head;
    const std::optional<std::size_t> index =
        router.find({head.host, head.method, target, head.fields, &request.client}, path);
    return index ? &router[*index] : nullptr;
}

bool needs_other_login(const config::Route& other, const config::Route* own) {
    return other.authenticates() &&
           (own == nullptr || own->basic_auth != other.basic_auth || own->forward_auth != other.forward_auth);
}

bool share_an_upstream(const config::Listener& listener, const config::Route& own,
                       const config::Route& other) {
    if (own.split.empty())
        return listener.sends_to(own.upstream.value_or(listener.upstream.value_or("")), other);
    return std::ranges::any_of(own.split,
                               [&](const auto& side) { return listener.sends_to(side.first, other); });
}

}  // namespace

std::optional<std::string> new_target(const Variables& request) {
    const config::Route& route = *request.route;
    const std::string_view old = request.head.target;
    if (!old.empty() && !old.starts_with('/') && !old.starts_with('?'))
        return std::string(old);  // "*", or CONNECT's.
    if (!route.rewrite) return without_prefix(old, route.path_prefix.value_or(""));
    std::string target = expand(*route.rewrite, request, Context::url);
    if (!target.starts_with('/')) target.insert(target.begin(), '/');
    if (has_dot_segment(path_of(target))) return std::nullopt;
    const bool keeps_query =
        route.rewrite->find('?') == std::string::npos && target.find('?') == std::string::npos;
    if (keeps_query && !query_of(old).empty()) target.append("?").append(query_of(old));
    if (target.ends_with('?') && route.rewrite->ends_with('?')) target.pop_back();
    return target;
}

bool steers_into_protected(const Router& router, const config::Listener& listener, const Variables& request,
                           std::string_view target) {
    if (!router.has_protected_routes()) return false;
    const config::Route& own = *request.route;
    const auto route_of = [&](std::string_view path) {
        std::string storage;
        return route_for(router, request, target, normalised_path(path, storage));
    };
    // The route that the operator's own part of the path leads to is where the rewrite is meant to go.
    const std::string pattern = own.rewrite.value_or("/{rest}");
    const std::string_view fixed = path_of(pattern).substr(0, pattern.find('{'));
    const auto is_protected = [&](const config::Route* other) {
        if (other == nullptr || other == &own || other == route_of(fixed)) return false;
        if (!other->answers_itself() && !share_an_upstream(listener, own, *other)) return false;
        // `strip_prefix` was released without this check, and configs from then have no logins.
        return needs_other_login(*other, &own) ||
               (own.rewrite && (!other->admits(request.client) || other->refuses_all()));
    };
    return is_protected(route_of(path_of(target))) ||
           is_protected(route_of(percent_encoded(lax_path(path_of(target)), "%")));
}

bool may_dodge_protection(const Router& router, const Variables& request) {
    const std::string_view target = request.head.target;
    const std::string_view path = path_of(target);
    if (path.find_first_of("%;\\") == std::string_view::npos && path.find("/.") == std::string_view::npos)
        return false;
    // Whichever path the server that decides is shown, a backend may read the other.
    if (request.route != nullptr && request.route->forward_auth && has_dot_segment(path)) return true;
    const std::string unresolved = lax_path(path);
    const std::string escaped = percent_encoded(unresolved, "%");
    std::string storage;
    const config::Route* resolved = route_for(router, request, target, normalised_path(escaped, storage));
    if (resolved != nullptr &&
        (needs_other_login(*resolved, request.route) || !resolved->admits(request.client)))
        return true;
    const config::Route* as_written = route_for(router, request, target, unresolved);
    return as_written != nullptr && needs_other_login(*as_written, request.route);
}

}  // namespace evenkeel::route
