#include "self_report.h"

#include "json.h"
#include "version.h"

namespace evenkeel::admin {
namespace {

/// Empty if the balancer is ready.
std::string_view why_not_ready(const Status& status) {
    if (!status.vitals.is_healthy) return "unhealthy";
    if (status.is_draining) return "draining";
    return status.vitals.kill_switch.is_on ? "kill_switch" : "";
}

}  // namespace

Response get_health(const Status& status, const watchdog::Watchdog& watchdog) {
    const config::Watchdog& settings = status.vitals.settings;
    const bool is_healthy = status.vitals.is_healthy;
    const std::string_view when_healthy = status.is_draining && settings.enabled ? "draining" : "healthy";
    Json body{
        {"status", is_healthy ? when_healthy : "unhealthy"},
        {"version", EVENKEEL_VERSION},
        {"uptime_seconds", (Clock::now() - status.started) / 1s},
        {"kill_switch_active", status.vitals.kill_switch.is_on.load()},
        {"ready", why_not_ready(status).empty()},
    };
    for (std::size_t i = 0;
         settings.enabled && settings.expose_subsystems && i < watchdog::subsystem_names.size(); ++i)
        body["subsystems"][std::string(watchdog::subsystem_names.at(i))] =
            watchdog.is_healthy(static_cast<watchdog::Subsystem>(i));
    return json_response(body, is_healthy ? 200 : 503);
}

Response get_ready(const Status& status) {
    const std::string_view reason = why_not_ready(status);
    if (reason.empty()) return json_response({{"ready", true}});
    return json_response({{"ready", false}, {"reason", reason}}, 503);
}

}  // namespace evenkeel::admin
