#include "route_warnings.h"

#include <fmt/format.h>

#include <algorithm>

#include "evenkeel/base/uri.h"
#include "evenkeel/config/placeholders.h"

namespace evenkeel::config {
namespace {

/// Whether a condition that lists `wide` matches all that a condition listing `narrow` matches. An empty list
/// matches everything.
template <typename Covers>
bool covers_all(const std::vector<std::string>& wide, const std::vector<std::string>& narrow, Covers covers) {
    const auto is_covered = [&](const std::string& item) {
        return std::ranges::any_of(wide, [&](const std::string& own) { return covers(own, item); });
    };
    return wide.empty() || (!narrow.empty() && std::ranges::all_of(narrow, is_covered));
}

bool takes_all_of(const Route& earlier, const Route& later) {
    const auto covers_host = [](std::string_view pattern, std::string_view host) {
        return pattern.starts_with('*') ? host.ends_with(pattern.substr(1)) : pattern == host;
    };
    return covers_all(earlier.hosts(), later.hosts(), covers_host) &&
           covers_all(earlier.methods, later.methods, std::equal_to()) &&
           (!earlier.path || earlier.path == later.path) &&
           (!earlier.path_regex || earlier.path_regex == later.path_regex) &&
           has_prefix(later.path.value_or(later.path_prefix.value_or("/")),
                      earlier.path_prefix.value_or("/")) &&
           std::ranges::includes(later.headers, earlier.headers) &&
           std::ranges::includes(later.query, earlier.query) &&
           (earlier.headers_regex.empty() || earlier.headers_regex == later.headers_regex) &&
           (!earlier.client || earlier.client == later.client);
}

void warn_of_dead_routes(std::vector<std::string>& warnings, const Listener& listener) {
    for (auto route = listener.routes.begin(); route != listener.routes.end(); ++route) {
        const auto earlier = std::find_if(listener.routes.begin(), route,
                                          [&](const Route& other) { return takes_all_of(other, *route); });
        const bool contradicts_itself =
            route->path && route->path_prefix && !has_prefix(*route->path, *route->path_prefix);
        if (earlier == route && !contradicts_itself) continue;
        const std::string why = contradicts_itself
                                    ? "its path is not under its path_prefix"
                                    : fmt::format("route {} comes first, and takes all that it would",
                                                  earlier - listener.routes.begin() + 1);
        warnings.push_back(fmt::format("route {} of listener {} can never match: {}",
                                       route - listener.routes.begin() + 1, listener.name, why));
    }
}

/// Empty if it stands for something. `pattern` is what its captures come from.
std::string_view flaw_of(const Placeholder& placeholder, const std::optional<Pattern>& pattern,
                         const Route& route, const Listener& listener) {
    using enum Placeholder::Kind;
    switch (placeholder.kind) {
        case unknown: return "is no known placeholder, so it is sent as it stands";
        case capture:
            return pattern && placeholder.group <= pattern->groups()
                       ? ""
                       : "is no group of path_regex, so it is sent as it stands";
        case rest: return route.path_prefix ? "" : "needs path_prefix, so it is sent as it stands";
        case request_id: return listener.request_id ? "" : "is empty without request_id = true";
        case client_cert:
        case client_subject:
            return listener.tls && listener.tls->client_ca ? "" : "is empty without client_ca";
        default: return {};
    }
}

void warn_of_placeholders(std::vector<std::string>& warnings, const Route& route, std::size_t number,
                          const Listener& listener) {
    const auto check = [&](std::string_view where, std::string_view text,
                           const std::optional<Pattern>& pattern) {
        if (pattern && pattern->groups() > 0 && text.find("$1") != std::string_view::npos)
            warnings.push_back(fmt::format(
                "route {} of listener {} has $1 in {}, which is sent as it stands; a group is written {{1}}",
                number, listener.name, where));
        for_each_placeholder(text, [&](std::string_view /*before*/, const Placeholder& placeholder) {
            if (const std::string_view flaw = flaw_of(placeholder, pattern, route, listener); !flaw.empty())
                warnings.push_back(fmt::format("route {} of listener {} has {} in {}, which {}", number,
                                               listener.name, placeholder.text, where, flaw));
        });
    };
    if (route.forward_auth && find_placeholder(route.forward_auth->path))
        warnings.push_back(
            fmt::format("route {} of listener {} has a placeholder in the path of forward_auth, which is "
                        "sent as it stands",
                        number, listener.name));
    check("redirect", route.redirect.value_or(""), route.path_regex);
    check("rewrite", route.rewrite.value_or(""), route.path_regex);
    for (const HeaderEdits* edits : {&route.request_headers, &route.response_headers}) {
        for (const Headers* headers : {&edits->set, &edits->add}) {
            for (const auto& [name, value] : *headers) check(name, value, route.path_regex);
        }
        for (const Replacement& each : edits->replace) check(each.name, each.with, each.pattern);
    }
}

}  // namespace

void warn_of_routes(std::vector<std::string>& warnings, const Listener& listener) {
    warn_of_dead_routes(warnings, listener);
    for (std::size_t i = 0; i < listener.routes.size(); ++i)
        warn_of_placeholders(warnings, listener.routes[i], i + 1, listener);
}

void warn_of_missing_capture(std::vector<std::string>& warnings, const Upstream& upstream,
                             const std::vector<Listener>& listeners) {
    if (upstream.hash_key.source != HashKey::Source::capture) return;
    for (const Listener& listener : listeners) {
        for (const Route& route : listener.routes) {
            if (listener.sends_to(upstream.name, route) && route.path_regex &&
                upstream.hash_key.group() <= route.path_regex->groups())
                return;
        }
    }
    warnings.push_back(
        fmt::format("upstream={} hashes capture {}, but no route to it has a path_regex with that group",
                    upstream.name, upstream.hash_key.name));
}

}  // namespace evenkeel::config
