#include "backends.h"

#include "evenkeel/base/text.h"
#include "evenkeel/config/backend_id.h"

namespace evenkeel::admin {

namespace {

Json describe_discovery(const upstream::Upstream& upstream, const discovery::FeedStatus* feed) {
    if (!upstream.settings.discovery) return {};
    Json refused = Json::array();
    for (const auto& [name, reason] : upstream.refused)
        refused.push_back({{"name", name}, {"reason", reason}});
    return {{"location", feed != nullptr ? Json(feed->location) : Json()},
            {"error", feed != nullptr && feed->failure ? Json(feed->failure->cause) : Json()},
            {"last_success",
             feed != nullptr && feed->last_success ? Json(format_timestamp(*feed->last_success)) : Json()},
            {"api", upstream.settings.takes_api_backends()},
            {"refused", std::move(refused)}};
}

}  // namespace

std::string normalised(const std::string& name_or_address) {
    const Result<HostPort> parsed = HostPort::parse(name_or_address);
    return parsed ? parsed->to_string() : name_or_address;
}

Result<Match, Response> find_backends(const upstream::Upstreams& upstreams, const std::string& id,
                                      Hint hint) {
    const config::BackendId parts = config::BackendId::split(id);
    const Result<const upstream::Upstream*, Response> found = find_upstream(upstreams, parts.upstream);
    if (found && !parts.backend.empty()) {
        const upstream::Upstream& upstream = **found;
        const std::string wanted = normalised(parts.backend);
        const auto configured = [&](const std::string& name) {
            const auto backend =
                std::ranges::find_if(upstream.settings.backends, [&](const config::Backend& each) {
                    return each.given_name == name || each.target() == name;
                });
            return backend == upstream.settings.backends.end() ? nullptr : &*backend;
        };
        if (const config::Backend* listed = configured(wanted)) {
            const std::string name = listed->name();
            Match match{&upstream, listed, {}, config::id_of(parts.upstream, name)};
            for (const upstream::Entry& entry : upstream.entries) {
                if (entry.backend->name == name) match.entries.push_back(&entry);
            }
            return match;
        }
        for (const upstream::Entry& entry : upstream.entries) {
            if (entry.backend->address_text == wanted)
                return Match{&upstream, configured(entry.backend->name), {&entry}, entry.backend->address_id};
        }
    }
    const std::set<std::string> ids =
        hint == Hint::none ? std::set<std::string>() : upstream::ids_in(upstreams);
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
            {"target", backend.target},
            {"source", config::name_of(entry.settings.origin)},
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

Json describe(const upstream::Upstream& upstream, const Context& context) {
    Json backends = Json::array();
    for (const upstream::Entry& entry : upstream.entries) backends.push_back(describe(upstream, entry));
    Json leaving = Json::array();
    for (const auto& backend : context.controller.leaving().of(upstream.settings.name))
        leaving.push_back({{"name", backend->name},
                           {"address", backend->address_text},
                           {"in_flight", backend->in_flight.load()}});
    return {{"name", upstream.settings.name},
            {"backends", std::move(backends)},
            {"unresolved", upstream.unresolved},
            {"leaving", std::move(leaving)},
            {"discovery", describe_discovery(upstream, context.sources.status_of(upstream.settings.name))}};
}

}  // namespace evenkeel::admin
