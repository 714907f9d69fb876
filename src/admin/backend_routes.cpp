#include "backend_routes.h"

#include <fmt/format.h>

#include "backends.h"
#include "evenkeel/base/text.h"
#include "evenkeel/config/backend_id.h"
#include "evenkeel/config/backend_table.h"

namespace evenkeel::admin {
namespace {

constexpr std::size_t longest_id = 1024;

Result<const upstream::Upstream*, Response> upstream_with_api(const Call& call, const config::BackendId& id) {
    auto upstream = find_upstream(call.snapshot->upstreams, id.upstream);
    if (upstream && !(*upstream)->settings.takes_api_backends())
        return error_response(409,
                              fmt::format("upstream {} takes no backends from the API; that needs api = true "
                                          "in its [upstream.discovery]",
                                          id.upstream));
    if (upstream && id.backend.empty())
        return error_response(400, "a backend's ID is UPSTREAM@HOST:PORT or UPSTREAM@NAME");
    return upstream;
}

Response comes_from_elsewhere(const std::string& upstream, const config::Backend& backend) {
    constexpr std::array<std::string_view, 3> sources{"config file", "discovery file", "discovery URL"};
    return error_response(
        409, fmt::format("{} comes from the {}; change it there", config::id_of(upstream, backend.name()),
                         sources.at(static_cast<std::size_t>(backend.origin))));
}

/// By its name, or else by its address.
const config::Backend* find_added(const Call& call, const std::string& upstream, const std::string& wanted) {
    const std::map<std::string, config::Backend>& added = call.sources.added_to(upstream);
    if (const auto named = added.find(wanted); named != added.end()) return &named->second;
    const auto found = std::ranges::find_if(
        added, [&](const auto& entry) { return entry.second.given_name && entry.second.target() == wanted; });
    return found == added.end() ? nullptr : &found->second;
}

Result<config::Backend> read_backend(const Call& call, const config::BackendId& id,
                                     const config::Upstream& upstream) {
    const Result<Json> body = parse_body(trim(call.request.body).empty() ? "{}" : call.request.body);
    if (!body) return body.error();
    config::Settings keys;
    for (const auto& item : body->items()) keys[item.key()] = as_toml(item.value());
    Result<config::Backend> backend = config::read_backend(id.backend, keys, upstream);
    if (!backend) return backend;
    backend->origin = config::Origin::api;
    if (call.argument.size() > longest_id ||
        config::encode_backend(*backend).size() > state::StateOverride::longest_backend)
        return Error{fmt::format("an ID may have {} bytes, and a backend's table {}", longest_id,
                                 state::StateOverride::longest_backend)};
    return backend;
}

std::optional<Response> clash_of(const config::Backend& backend, const config::Upstream& upstream,
                                 const config::Backend* replaced) {
    for (const config::Backend& other : upstream.backends) {
        const bool has_name = other.given_name && other.given_name == backend.given_name;
        if (!has_name && other.address != backend.address) continue;
        if (other.origin != config::Origin::api) return comes_from_elsewhere(upstream.name, other);
        if (replaced == nullptr || other.name() != replaced->name())
            return error_response(
                409, fmt::format("{} has that {} already", config::id_of(upstream.name, other.name()),
                                 has_name ? "name" : "address"));
    }
    return std::nullopt;
}

Answer respond(const Call& call, const std::string& id, std::vector<std::string> warnings) {
    warn_if_unshared(call, warnings);
    if (call.controller.state_store() == nullptr && call.controller.node() == nullptr)
        warnings.emplace_back(
            "there is no [server] state_file, so a restart forgets the backends that the API has added");
    Json backends = Json::array();
    if (const Result<Match, Response> match = find_backends(call.snapshot->upstreams, id, Hint::none)) {
        for (const upstream::Entry* entry : match->entries)
            backends.push_back(describe(*match->upstream, *entry));
    }
    return once_stored(
        call, json_response({{"id", id}, {"backends", std::move(backends)}, {"warnings", warnings}}));
}

}  // namespace

Answer put_backend(const Call& call) {
    const config::BackendId id = config::BackendId::split(call.argument);
    const auto found = upstream_with_api(call, id);
    if (!found) return found.error();
    const config::Upstream& upstream = (*found)->settings;
    Result<config::Backend> backend = read_backend(call, id, upstream);
    if (!backend) return error_response(400, backend.error().message);

    const bool is_by_address = id.backend != backend->given_name;
    const config::Backend* old =
        find_added(call, id.upstream, is_by_address ? backend->target() : id.backend);
    if (old != nullptr && !backend->given_name) backend->given_name = old->given_name;
    if (std::optional<Response> clash = clash_of(*backend, upstream, old)) return clash;
    if (old == nullptr && call.controller.added_backends().is_full())
        return error_response(
            409, fmt::format("the limit of {} added backends is reached", state::most_overrides));

    if (!call.request.is_repeat && !call.sources.has_looked_up(*backend)) {
        Request repeat = call.request;
        repeat.is_repeat = true;
        call.sources.look_up(*backend, std::bind_front(call.answer_again, repeat, call.respond));
        return std::nullopt;
    }
    const discovery::Target target = call.sources.preview(*backend, upstream);
    if (target.endpoints.empty() && !target.refusal.empty())
        return error_response(400, fmt::format("{} is refused: {}", backend->target(), target.refusal));
    std::vector<std::string> warnings;
    if (!target.refusal.empty()) warnings.push_back("not all of its addresses are used: " + target.refusal);
    if (target.endpoints.empty()) warnings.push_back(backend->target() + " has no address yet");

    if (old != nullptr && config::encode_backend(*old) != config::encode_backend(*backend))
        warnings.push_back(config::id_of(id.upstream, old->name()) +
                           " was there already, and its earlier settings are replaced");
    const bool is_renamed = old != nullptr && old->name() != backend->name();
    call.controller.add_backend(id.upstream, *backend,
                                is_renamed ? std::optional(old->name()) : std::nullopt);
    return respond(call, config::id_of(id.upstream, backend->name()), std::move(warnings));
}

Answer delete_backend(const Call& call) {
    const config::BackendId id = config::BackendId::split(call.argument);
    if (const auto upstream = upstream_with_api(call, id); !upstream) return upstream.error();
    const config::Backend* added = find_added(call, id.upstream, normalised(id.backend));
    if (added == nullptr) {
        const Result<Match, Response> match = find_backends(call.snapshot->upstreams, call.argument);
        if (!match) return match.error();
        if (match->configured->origin != config::Origin::api)
            return comes_from_elsewhere(id.upstream, *match->configured);
        return error_response(409, fmt::format("{} comes from DNS; remove {}", call.argument,
                                               config::id_of(id.upstream, match->configured->name())));
    }
    const std::string removed = config::id_of(id.upstream, added->name());
    const std::string target = added->target();
    call.controller.remove_backend(removed);

    std::vector<std::string> warnings;
    // Two nodes that were cut off from each other may each have named the address.
    if (const config::Backend* twin = find_added(call, id.upstream, target))
        warnings.push_back(fmt::format("{} stays, as {}", target, config::id_of(id.upstream, twin->name())));
    if (find_backends(call.snapshot->upstreams, removed, Hint::none))
        warnings.push_back(removed + " stays, since another source lists it too");
    if (std::ranges::none_of((*find_upstream(call.snapshot->upstreams, id.upstream))->entries,
                             [](const upstream::Entry& entry) { return entry.backend->is_eligible(); }))
        warnings.push_back("upstream " + id.upstream + " has no eligible backend now");
    return respond(call, removed, std::move(warnings));
}

}  // namespace evenkeel::admin
