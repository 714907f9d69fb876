#include "backends.h"

#include "evenkeel/base/text.h"
#include "evenkeel/config/backend_id.h"

namespace evenkeel::admin {

Result<Match, Response> find_backends(const upstream::Upstreams& upstreams, const std::string& id) {
    const config::BackendId parts = config::BackendId::split(id);
    const Result<const upstream::Upstream*, Response> found = find_upstream(upstreams, parts.upstream);
    if (found && !parts.backend.empty()) {
        const upstream::Upstream& upstream = **found;
        const Result<HostPort> parsed = HostPort::parse(parts.backend);
        const std::string wanted = parsed ? parsed->to_string() : parts.backend;
        const auto configured = [&](const std::string& name) {
            const auto backend = std::ranges::find(upstream.settings.backends, name, &config::Backend::name);
            return backend == upstream.settings.backends.end() ? nullptr : &*backend;
        };
        if (Match match{&upstream, configured(wanted), {}, config::id_of(parts.upstream, wanted)};
            match.configured != nullptr) {
            for (const upstream::Entry& entry : upstream.entries) {
                if (entry.backend->name == wanted) match.entries.push_back(&entry);
            }
            return match;
        }
        for (const upstream::Entry& entry : upstream.entries) {
            if (entry.backend->address_text == wanted)
                return Match{&upstream, configured(entry.backend->name), {&entry}, entry.backend->address_id};
        }
    }
    const std::set<std::string> ids = upstream::ids_in(upstreams);
    return error_response(404, describe_unknown("backend", id, std::vector(ids.begin(), ids.end())));
}

Result<const upstream::Upstream*, Response> find_upstream(const upstream::Upstreams& upstreams,
                                                          const std::string& name) {
    std::vector<std::string> known;
    for (const auto& upstream : upstreams) {
        if (upstream->settings.name == name) return upstream.get();
        known.push_back(upstream->settings.name);
    }
    return error_response(404, describe_unknown("upstream", name, known));
}

Json describe(const upstream::Upstream& upstream, const upstream::Entry& entry) {
    const bool has_probes = upstream.settings.probes() != nullptr;
    const upstream::Backend& backend = *entry.backend;
    const bool has_new_enable = backend.enables != backend.enables_seen;
    const upstream::OperatorState state = backend.state;
    // An `enable` is about to overrule what the backend has asked for.
    const upstream::OperatorState shown_state = has_new_enable ? state : backend.effective_state();
    const bool is_ready = state == upstream::OperatorState::ready;
    const bool has_agent =
        has_probes && (entry.settings.agent_port || upstream.settings.probes()->agent_port);
    return backend.record.with([&](const upstream::HealthRecord& record) {
        const bool is_healthy = backend.is_healthy();
        const std::string reason = record.reason(state);
        return Json{
            {"id", entry.id()},
            {"name", backend.name},
            {"address", backend.address_text},
            {"healthy", is_healthy},
            {"eligible", is_healthy && backend.is_ready() && !backend.awaits_verdict},
            {"confirmed", has_probes ? Json(record.probes.is_confirmed() && !has_new_enable) : Json()},
            {"score", backend.score.load()},
            {"share", record.impairment.share},
            {"impairment", record.impairment.name()},
            {"state", upstream::name_of(shown_state)},
            {"circuit", health::Circuit::state_names.at(static_cast<std::size_t>(backend.circuit.load()))},
            {"reason", reason.empty() ? Json() : Json(reason)},
            {"since", format_timestamp(is_ready ? std::max(record.since, backend.state_since.load())
                                                : backend.state_since.load())},
            {"returns_at",
             record.returns_at && is_ready ? Json(format_timestamp(*record.returns_at)) : Json()},
            {"weight", entry.settings.weight},
            {"agent", has_agent ? Json{{"weight_percent", record.advice.weight_percent},
                                       {"max_connections", record.advice.max_connections}}
                                : Json()},
            {"backup", entry.settings.backup},
            {"in_flight", backend.in_flight.load()},
            {"probes_passed_in_a_row", record.probes.passes_in_a_row()},
            {"probes_failed_in_a_row", record.probes.failures_in_a_row()},
            {"requests_failed_in_a_row", backend.failures_in_a_row.load()}};
    });
}

Json describe(const upstream::Upstream& upstream) {
    Json backends = Json::array();
    for (const upstream::Entry& entry : upstream.entries) backends.push_back(describe(upstream, entry));
    return {{"name", upstream.settings.name},
            {"backends", std::move(backends)},
            {"unresolved", upstream.unresolved}};
}

}  // namespace evenkeel::admin
