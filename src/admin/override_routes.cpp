#include "override_routes.h"

#include <fmt/format.h>

#include "backends.h"
#include "evenkeel/base/text.h"
#include "evenkeel/config/backend_id.h"
#include "evenkeel/config/disclosure.h"

namespace evenkeel::admin {
namespace {

/// The value in a body that has just that key. Otherwise null.
Result<Json> only_value(const Call& call, const std::string& key) {
    Result<Json> body = parse_body(call.request.body);
    if (!body) return body;
    return body->size() == 1 ? body->value(key, Json()) : Json();
}

Answer respond_with_backends(const Call& call, Json outcome) {
    const Result<Match, Response> match = find_backends(call.snapshot->upstreams, call.argument);
    outcome["backends"] = Json::array();
    for (const upstream::Entry* entry : match->entries)
        outcome["backends"].push_back(describe(*match->upstream, *entry));
    return once_stored(call, json_response(outcome));
}

Answer set_weight(const Call& call, std::optional<int> weight) {
    const Result<Match, Response> match = find_backends(call.snapshot->upstreams, call.argument);
    if (!match) return match.error();
    const config::Backend configured = *match->configured;
    call.controller.set_weight(match->id, configured, weight);
    const std::vector<const upstream::Entry*> entries =
        find_backends(call.snapshot->upstreams, call.argument)->entries;
    return respond_with_backends(call,
                                 {{"id", match->id},
                                  {"weight", entries.size() == 1 ? entries.front()->settings.weight
                                                                 : weight.value_or(configured.weight)}});
}

Json disclose(config::Config config) {
    return Json::parse(config::print_json(config::without_secrets(std::move(config))));
}

/// The upstream's current probe settings, and which of them are overridden.
Json describe_probes(const upstream::Upstream& upstream, const upstream::Overrides& overrides) {
    config::Upstream probes_only = upstream.settings;
    probes_only.backends.clear();
    const Json check = disclose({.upstreams = {probes_only}})["upstream"][0].value("health_check", Json());
    Json overridden = Json::object();
    if (const auto found = overrides.probes.find(upstream.settings.name); found != overrides.probes.end()) {
        for (const auto& [key, value] : found->second.settings) {
            const std::string setting = check.contains(key) ? key : config::setting_of(key);
            overridden[setting] = check.value(setting, Json());
        }
    }
    return {{"name", upstream.settings.name}, {"health_check", check}, {"overrides", overridden}};
}

Answer override_probes(const Call& call, const std::optional<config::Settings>& changes) {
    const auto upstream = find_upstream(call.snapshot->upstreams, call.argument);
    if (!upstream) return upstream.error();
    const config::Upstream& configured =
        *std::ranges::find(call.config.upstreams, call.argument, &config::Upstream::name);
    if (const Result<> taken = call.controller.override_probes(configured, call.config, changes); !taken)
        return error_response(400, taken.error().message);
    return once_stored(call,
                       json_response(describe_probes(**find_upstream(call.snapshot->upstreams, call.argument),
                                                     call.controller.overrides())));
}

}  // namespace

Answer put_state(const Call& call) {
    const Result<Match, Response> match = find_backends(call.snapshot->upstreams, call.argument);
    if (!match) return match.error();
    const Result<Json> name = only_value(call, "state");
    if (!name) return error_response(400, name.error().message);
    const auto state =
        name->is_string() ? upstream::state_named(to_lower(name->get<std::string>())) : std::nullopt;
    if (!state)
        return error_response(400,
                              R"(the body must be {"state": "ready"}, or likewise "draining" or "disabled")");
    call.controller.set_state(match->id, *state);
    std::vector<std::string> warnings;
    if (std::ranges::none_of(match->upstream->entries, [](const upstream::Entry& entry) {
            return entry.backend->is_ready() && (entry.backend->is_healthy() || entry.backend->is_rival);
        }))
        warnings.push_back("upstream " + match->upstream->settings.name + " has no eligible backend now");
    warn_if_unshared(call, warnings);
    return respond_with_backends(
        call, {{"id", match->id}, {"state", upstream::name_of(*state)}, {"warnings", warnings}});
}

Answer put_weight(const Call& call) {
    const Result<Json> weight = only_value(call, "weight");
    if (!weight) return error_response(400, weight.error().message);
    if (!weight->is_number_integer() || *weight < 1 || *weight > config::Backend::heaviest)
        return error_response(
            400,
            fmt::format(
                R"(the body must be {{"weight": N}}, with a whole number from 1 to {}; for no traffic, drain it)",
                config::Backend::heaviest));
    return set_weight(call, weight->get<int>());
}

Answer delete_weight(const Call& call) {
    return set_weight(call, std::nullopt);
}

Answer put_health_check(const Call& call) {
    const Result<Json> body = parse_body(call.request.body);
    if (!body) return error_response(400, body.error().message);
    config::Settings changes;
    for (const auto& item : body->items()) changes[item.key()] = as_toml(item.value());
    return override_probes(call, changes);
}

Answer delete_health_check(const Call& call) {
    return override_probes(call, std::nullopt);
}

Answer get_config(const Call& call) {
    const state::Overrides& overrides = call.controller.overrides();
    config::Config effective = call.config;
    Json overridden{
        {"states", Json::object()}, {"weights", Json::object()}, {"health_checks", Json::object()}};
    for (const auto& [id, state_override] : overrides.states) {
        if (state_override.state != upstream::OperatorState::ready)
            overridden["states"][id] = upstream::name_of(state_override.state);
    }
    for (const auto& [id, weight] : overrides.weights) overridden["weights"][id] = weight.weight;
    for (config::Upstream& settings : effective.upstreams) {
        for (config::Backend& backend : settings.backends) {
            if (const auto found = overrides.weights.find(config::id_of(settings.name, backend.name()));
                found != overrides.weights.end())
                backend.weight = found->second.weight;
        }
        const auto upstream = find_upstream(call.snapshot->upstreams, settings.name);
        if (!upstream || !overrides.probes.contains(settings.name)) continue;
        settings.health_check = (*upstream)->settings.health_check;
        overridden["health_checks"][settings.name] = describe_probes(**upstream, overrides)["overrides"];
    }
    return json_response({{"hash", call.controller.config_hash()},
                          {"config", disclose(std::move(effective))},
                          {"overrides", overridden}});
}

}  // namespace evenkeel::admin
