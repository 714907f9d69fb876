#include "health_routes.h"

#include "backends.h"
#include "evenkeel/base/text.h"

namespace evenkeel::admin {
namespace {

using upstream::Entry;
using upstream::HealthRecord;

template <typename Serve>
Response with_backend(const Call& call, Serve serve) {
    const Result<Match, Response> match = find_backends(call.snapshot->upstreams, call.argument);
    if (!match) return match.error();
    if (match->entries.empty()) return error_response(404, match->id + " has no address yet");
    if (match->entries.size() == 1) return json_response(serve(*match->upstream, *match->entries.front()));
    Json ids = Json::array();
    for (const Entry* entry : match->entries) ids.push_back(entry->id());
    return json_response(
        {{"error", match->id + " has several addresses; ask for one of their IDs"}, {"ids", ids}}, 409);
}

}  // namespace

Answer get_upstreams(const Call& call) {
    Json all = Json::array();
    for (const auto& upstream : call.snapshot->upstreams) all.push_back(describe(*upstream, call));
    return json_response(all);
}

Answer get_upstream(const Call& call) {
    const auto upstream = find_upstream(call.snapshot->upstreams, call.argument);
    return upstream ? json_response(describe(**upstream, call)) : upstream.error();
}

Answer get_backend(const Call& call) {
    return with_backend(call, [](const upstream::Upstream& upstream, const Entry& entry) {
        return describe(upstream, entry);
    });
}

Answer get_history(const Call& call) {
    return with_backend(call, [](const upstream::Upstream& /*upstream*/, const Entry& entry) {
        Json probes = Json::array();
        for (const auto& probe : entry.backend->record.with(
                 [](const HealthRecord& record) { return record.history.entries(); })) {
            probes.push_back({{"timestamp", format_timestamp(probe.time)},
                              {"healthy", !probe.error},
                              {"latency_ms", in_milliseconds(probe.latency)},
                              {"error", probe.error ? Json(*probe.error) : Json()}});
        }
        return probes;
    });
}

Answer get_health_summary(const Call& call) {
    Json all = Json::array();
    for (const auto& upstream : call.snapshot->upstreams) {
        for (const Entry& entry : upstream->entries) {
            const health::History::Summary sums = entry.backend->record.with(
                [](const HealthRecord& record) { return record.history.summary(); });
            const auto per_probe = [&](double sum) {
                return sums.total == 0 ? Json() : Json(sum / static_cast<double>(sums.total));
            };
            all.push_back({{"id", entry.id()},
                           {"total_checks", sums.total},
                           {"healthy_checks", sums.passed},
                           {"uptime_percent", per_probe(100 * static_cast<double>(sums.passed))},
                           {"avg_latency_ms", per_probe(in_milliseconds(sums.total_latency))},
                           {"last_check", sums.total == 0 ? Json() : Json(format_timestamp(sums.latest))}});
        }
    }
    return json_response(all);
}

Answer get_events(const Call& call) {
    std::vector<std::string> all;
    for (const notify::Event& event : call.status.events.after(0)) all.push_back(event.to_json());
    return Response{200, "[" + join(all, ",") + "]\n"};
}

}  // namespace evenkeel::admin
