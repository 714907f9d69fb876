#include "evenkeel/admin/api.h"

#include <array>

#include "backend_routes.h"
#include "certificates.h"
#include "control_routes.h"
#include "evenkeel/base/text.h"
#include "evenkeel/base/uri.h"
#include "health_routes.h"
#include "metrics.h"
#include "override_routes.h"
#include "summary_routes.h"

namespace evenkeel::admin {
namespace {

struct Route {
    std::string_view method;
    std::string_view pattern;  ///< A "*" stands for one segment, which `serve` is given.
    Answer (*serve)(const Call&);
    bool changes_overrides = false;
};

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
    Route{"GET", "/api/v1/kill_switch", get_kill_switch},
    Route{"PUT", "/api/v1/kill_switch", put_kill_switch},
    Route{"POST", "/api/v1/reload", post_reload},
    Route{"PUT", "/api/v1/backends/*", put_backend, true},
    Route{"DELETE", "/api/v1/backends/*", delete_backend, true},
    Route{"PUT", "/api/v1/backends/*/state", put_state, true},
    Route{"PUT", "/api/v1/backends/*/weight", put_weight, true},
    Route{"DELETE", "/api/v1/backends/*/weight", delete_weight, true},
    Route{"PUT", "/api/v1/upstreams/*/health_check", put_health_check, true},
    Route{"DELETE", "/api/v1/upstreams/*/health_check", delete_health_check, true},
    Route{"GET", "/api/v1/config", get_config},
    Route{"GET", "/api/v1/certificates", get_certificates},
    Route{"GET", "/api/v1/cluster", get_cluster},
    Route{"GET", "/api/v1/old_processes", get_old_processes},
    Route{"GET", "/api/v1/overview", get_overview},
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

Answer dispatch(const Request& request, const Context& context, const Respond& respond) {
    std::vector<std::string> allowed;
    for (const Route& route : routes) {
        const std::optional<std::string> argument = match(route.pattern, request.path);
        if (!argument) continue;
        if (route.method == request.method) return route.serve({context, *argument, request, respond});
        allowed.emplace_back(route.method == "GET" ? "GET, HEAD" : route.method);
    }
    if (!allowed.empty()) return wrong_method(join(allowed, ", "));
    return error_response(404, "no such route; try /health, /metrics or /api/v1/upstreams");
}

}  // namespace

bool changes_overrides(const Request& request) {
    return std::ranges::any_of(routes, [&](const Route& route) {
        return route.changes_overrides && route.method == request.method &&
               match(route.pattern, request.path);
    });
}

void answer(const Request& request, const Context& context, const Respond& respond) {
    try {
        if (Answer now = dispatch(request, context, respond)) respond(std::move(*now));
    } catch (const std::exception& error) {  // A fault in a route is no reason to stop all traffic.
        log::error("{} {} failed: {}", request.method, excerpt(request.path, 200), error.what());
        respond(error_response(500, error.what()));
    }
}

}  // namespace evenkeel::admin
