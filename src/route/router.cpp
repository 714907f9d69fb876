#include "evenkeel/route/router.h"

#include <algorithm>

#include "evenkeel/base/text.h"
#include "evenkeel/base/uri.h"

namespace evenkeel::route {
namespace {

// Used only within one call, so that matching allocates nothing.
thread_local std::string host_storage;
thread_local std::string path_storage;

bool has_parameter(std::string_view target, const std::pair<const std::string, std::string>& wanted) {
    for (std::string_view query = query_of(target); !query.empty();) {
        if (const auto [name, value] = take_parameter(query); name == wanted.first && value == wanted.second)
            return true;
    }
    return false;
}

}  // namespace

Router::Router(std::vector<config::Route> routes) : routes_(std::move(routes)) {
    for (std::size_t index = 0; index < routes_.size(); ++index) {
        const config::Route& route = routes_[index];
        has_protected_routes_ |= route.authenticates() || route.allow || route.deny || route.refuses_all();
        needs_path_ |= route.path || route.path_prefix || route.path_regex;
        if (route.hosts().empty()) for_any_host_.push_back(index);
        for (const std::string& host : route.hosts()) {
            has_wildcards_ |= host.starts_with('*');
            by_host_[host.substr(host.starts_with('*') ? 1 : 0)].push_back(index);
        }
    }
}

std::optional<std::size_t> Router::find(const Request& request) const {
    return find(request, needs_path_ ? normalised_path(path_of(request.target), path_storage) : "");
}

std::optional<std::size_t> Router::find(const Request& request, std::string_view path) const {
    std::size_t first = routes_.size();
    const auto consider = [&](const std::vector<std::size_t>& candidates) {
        for (const std::size_t index : candidates) {
            if (index >= first) return;
            if (mismatch(index, request, path).key.empty()) first = index;
        }
    };
    const auto consider_host = [&](std::string_view key) {
        if (const auto found = by_host_.find(key); found != by_host_.end()) consider(found->second);
    };

    if (const std::string_view written = host_of(request.host); !written.empty() && !by_host_.empty()) {
        host_storage.resize(written.size());
        std::ranges::transform(written, host_storage.begin(), [](char c) { return to_lower(c); });
        const std::string_view host = host_storage;
        if (!host.starts_with('.')) consider_host(host);
        // No pattern is longer than a name can be, which bounds the work that a long Host can cause.
        constexpr std::size_t longest_name = 255;
        const std::size_t start = host.size() > longest_name ? host.size() - longest_name : 1;
        for (std::size_t dot = host.find('.', start); has_wildcards_ && dot != std::string_view::npos;
             dot = host.find('.', dot + 1))
            consider_host(host.substr(dot));
        if (has_wildcards_) consider_host("");
    }
    consider(for_any_host_);
    return first < routes_.size() ? std::optional(first) : std::nullopt;
}

Router::Mismatch Router::mismatch(std::size_t index, const Request& request, std::string_view path) const {
    const config::Route& route = routes_[index];
    if (route.path && path != *route.path) return {"path"};
    if (route.path_prefix && !has_prefix(path, *route.path_prefix)) return {"path_prefix"};
    if (!route.methods.empty() && std::ranges::find(route.methods, request.method) == route.methods.end())
        return {"methods"};
    for (const auto& wanted : route.headers) {
        const auto is_it = [&](const http1::Field& field) {
            return field.value == wanted.second && equals_ignoring_case(field.name, wanted.first);
        };
        if (std::ranges::none_of(request.fields, is_it)) return {"headers", wanted.first};
    }
    for (const auto& wanted : route.headers_regex) {
        const auto is_it = [&](const http1::Field& field) {
            return equals_ignoring_case(field.name, wanted.first) && wanted.second.matches(field.value);
        };
        if (std::ranges::none_of(request.fields, is_it)) return {"headers_regex", wanted.first};
    }
    for (const auto& wanted : route.query) {
        if (!has_parameter(request.target, wanted)) return {"query", wanted.first};
    }
    if (route.client && (request.client == nullptr || !any_contains(*route.client, *request.client)))
        return {"client"};
    return {route.path_regex && !route.path_regex->matches(path) ? "path_regex" : ""};
}

}  // namespace evenkeel::route
