#include "health_routes.h"

#include "evenkeel/base/text.h"
#include "json.h"

namespace evenkeel::admin {
namespace {

using upstream::Entry;
using upstream::HealthRecord;

double in_milliseconds(Duration duration) {
    return static_cast<double>(duration / 1us) / 1000;
}

/// A name with several addresses is several backends, each known by its address.
std::string id_of(const upstream::Upstream& upstream, const Entry& entry) {
    const auto shares_name = [&](const Entry& other) { return other.backend->name == entry.backend->name; };
    const bool has_sibling = (&entry != &upstream.entries.front() && shares_name(*(&entry - 1))) ||
                             (&entry != &upstream.entries.back() && shares_name(*(&entry + 1)));
    return has_sibling ? upstream.settings.name + "@" + entry.backend->address.to_string()
                       : entry.backend->id();
}

Json describe(const upstream::Upstream& upstream, const Entry& entry) {
    const upstream::Backend& backend = *entry.backend;
    return backend.record.with([&](const HealthRecord& record) {
        const bool is_healthy = backend.is_healthy();
        return Json{
            {"id", id_of(upstream, entry)},
            {"address", backend.address.to_string()},
            {"healthy", is_healthy},
            {"eligible", is_healthy},
            {"score", backend.score.load()},
            {"circuit", health::Circuit::state_names.at(static_cast<std::size_t>(backend.circuit.load()))},
            {"reason", record.reason().empty() ? Json() : Json(record.reason())},
            {"since", format_timestamp(record.since)},
            {"returns_at", record.returns_at ? Json(format_timestamp(*record.returns_at)) : Json()},
            {"weight", entry.settings.weight},
            {"backup", entry.settings.backup},
            {"in_flight", backend.in_flight.load()},
            {"probes_passed_in_a_row", record.probes.passes_in_a_row()},
            {"probes_failed_in_a_row", record.probes.failures_in_a_row()},
            {"requests_failed_in_a_row", backend.failures_in_a_row.load()}};
    });
}

Json describe(const upstream::Upstream& upstream) {
    Json backends = Json::array();
    for (const Entry& entry : upstream.entries) backends.push_back(describe(upstream, entry));
    return {{"name", upstream.settings.name},
            {"backends", std::move(backends)},
            {"unresolved", upstream.unresolved}};
}

Response not_found(std::string_view kind, const std::string& name, const std::vector<std::string>& known) {
    const std::optional<std::string> suggestion = nearest(name, known);
    return error_response(404, fmt::format("there is no {} {}{}", kind, name,
                                           suggestion ? "; did you mean " + *suggestion + "?" : ""));
}

template <typename Serve>
Response with_backend(const Call& call, Serve serve) {
    const std::string& id = call.argument;
    std::vector<std::string> known;
    std::vector<std::string> under_name;
    for (const auto& upstream : call.snapshot.upstreams) {
        for (const Entry& entry : upstream->entries) {
            known.push_back(id_of(*upstream, entry));
            if (known.back() == id) return json_response(serve(*upstream, entry));
            if (entry.backend->id() == id) under_name.push_back(known.back());
        }
    }
    if (under_name.empty()) return not_found("backend", id, known);
    return json_response(
        {{"error", id + " has several addresses; ask for one of their IDs"}, {"ids", under_name}}, 409);
}

}  // namespace

Answer get_upstreams(const Call& call) {
    Json all = Json::array();
    for (const auto& upstream : call.snapshot.upstreams) all.push_back(describe(*upstream));
    return json_response(all);
}

Answer get_upstream(const Call& call) {
    std::vector<std::string> known;
    for (const auto& upstream : call.snapshot.upstreams) {
        if (upstream->settings.name == call.argument) return json_response(describe(*upstream));
        known.push_back(upstream->settings.name);
    }
    return not_found("upstream", call.argument, known);
}

Answer get_backend(const Call& call) {
    return with_backend(call,
                        [](const auto& upstream, const Entry& entry) { return describe(upstream, entry); });
}

Answer get_history(const Call& call) {
    return with_backend(call, [](const auto& /*upstream*/, const Entry& entry) {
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
    for (const auto& upstream : call.snapshot.upstreams) {
        for (const Entry& entry : upstream->entries) {
            const health::History::Summary sums = entry.backend->record.with(
                [](const HealthRecord& record) { return record.history.summary(); });
            const auto per_probe = [&](double sum) {
                return sums.total == 0 ? Json() : Json(sum / static_cast<double>(sums.total));
            };
            all.push_back({{"id", id_of(*upstream, entry)},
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
    Json all = Json::array();
    for (const monitor::Event& event : call.status.events.all()) {
        all.push_back({{"seq", event.seq},
                       {"timestamp", format_timestamp(event.time)},
                       {"type", "health"},
                       {"id", event.id},
                       {"url", event.url},
                       {"upstream", event.upstream},
                       {"routes", event.routes},
                       {"healthy", event.healthy},
                       {"previous", !event.healthy},
                       {"reason", event.reason}});
    }
    return json_response(all);
}

}  // namespace evenkeel::admin
