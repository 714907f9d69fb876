#include "evenkeel/admin/api.h"

#include <array>

#include "evenkeel/base/text.h"
#include "health_routes.h"
#include "metrics.h"

namespace evenkeel::admin {
namespace {

struct Route {
    std::string_view method;
    std::string_view pattern;  ///< A "*" stands for one segment, which `serve` is given.
    Response (*serve)(const Subject&, const std::string& argument);
};

Response get_metrics(const Subject& subject, const std::string& /*argument*/) {
    return {200, render_metrics(subject.snapshot, subject.status),
            "text/plain; version=0.0.4; charset=utf-8"};
}

constexpr std::array routes{
    Route{"GET", "/metrics", get_metrics},
    Route{"GET", "/api/v1/upstreams", get_upstreams},
    Route{"GET", "/api/v1/upstreams/*", get_upstream},
    Route{"GET", "/api/v1/pools/*/status", get_upstream},
    Route{"GET", "/api/v1/backends/*", get_backend},
    Route{"GET", "/api/v1/members/*/status", get_backend},
    Route{"GET", "/api/v1/backends/*/history", get_history},
    Route{"GET", "/api/v1/health", get_health_summary},
    Route{"GET", "/gateway/api/health", get_health_summary},
    Route{"GET", "/api/v1/events", get_events},
};

/// The argument, if `path` fits.
std::optional<std::string> match(std::string_view pattern, std::string_view path) {
    const std::vector<std::string_view> wanted = split(pattern, '/');
    const std::vector<std::string_view> given = split(path, '/');
    if (wanted.size() != given.size()) return std::nullopt;
    std::string argument;
    for (std::size_t i = 0; i < wanted.size(); ++i) {
        if (wanted[i] != "*" && wanted[i] != given[i]) return std::nullopt;
        if (wanted[i] == "*") argument = percent_decoded(given[i]);
    }
    return argument;
}

}  // namespace

Response answer(const Request& request, const Subject& subject) {
    std::vector<std::string> allowed;
    for (const Route& route : routes) {
        const std::optional<std::string> argument = match(route.pattern, request.path);
        if (!argument) continue;
        if (route.method == request.method) return route.serve(subject, *argument);
        allowed.emplace_back(route.method == "GET" ? "GET, HEAD" : route.method);
    }
    if (!allowed.empty()) return wrong_method(join(allowed, ", "));
    return error_response(404, "no such route; try /health, /metrics or /api/v1/upstreams");
}

}  // namespace evenkeel::admin
