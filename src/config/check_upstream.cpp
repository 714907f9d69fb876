#include <fmt/format.h>

#include <set>

#include "cross_check.h"
#include "evenkeel/config/secrets.h"
#include "nodes.h"

namespace evenkeel::config {
namespace {

void check_backends(const Upstream& upstream, const toml::node& node, Reader& reader) {
    if (upstream.backends.empty() && !upstream.discovery && node.is_table()) {
        reader.complain(place_of(node, "backends"),
                        "upstream " + quoted_string(upstream.name) + " has no backends");
    }
    const Nodes nodes = list_at(node, "backends");
    std::set<std::string> seen;
    for (std::size_t i = 0; i < nodes.size(); ++i) {
        const Backend& backend = upstream.backends[i];
        const bool was_parsed = backend.address != Backend::Address();
        if (was_parsed && !seen.insert(backend.target()).second)
            reader.complain(*nodes[i], "duplicate backend " + backend.target());
        if (backend.given_name && !seen.insert(*backend.given_name).second)
            reader.complain(place_of(*nodes[i], "name"),
                            "duplicate backend name " + quoted_string(backend.name()));
        check_backend(backend, upstream, *nodes[i], reader);
    }
}

void check_discovery(const Upstream& upstream, const std::vector<Listener>& listeners, const toml::node& node,
                     Reader& reader) {
    const Discovery& discovery = *upstream.discovery;
    const bool has_file = child(node, "file") != nullptr;
    const bool has_url = child(node, "url") != nullptr;
    if (has_file && has_url) reader.complain(place_of(node, "url"), "url takes the place of file; keep one");
    if (node.is_table() && !has_file && !has_url && upstream.backends.empty() && !discovery.api &&
        !reader.has_problem_with(place_of(node, "api")))
        reader.complain(node, "upstream " + quoted_string(upstream.name) +
                                  " has no backends; [upstream.discovery] needs file, url or api = true");
    for (const char* key :
         {"interval", "interval_ms", "interval_secs", "interval_seconds", "headers", "ca"}) {
        if (const toml::node* value = child(node, key); value != nullptr && !has_url)
            reader.complain(*value, fmt::format("{} has no use without url", key));
    }
    if (discovery.ca && discovery.url && discovery.url->scheme == "http")
        reader.complain(place_of(node, "ca"), "ca has no use without https://");
    check_credentials({discovery.ca, {}, {}}, node, "ca", reader);
    if (discovery.allow && discovery.allow->empty())
        reader.complain(place_of(node, "allow"), "allow is empty, so no backend could be used");
    if (discovery.allow || (!has_url && !discovery.api)) return;
    if (const std::optional<std::string> key = key_with_credentials(upstream, listeners))
        reader.complain(
            place_of(node, has_url ? "url" : "api"),
            fmt::format(R"(upstream {} sends its backends credentials ({}), so [upstream.discovery] )"
                        R"(needs allow, such as allow = ["10.0.0.0/8"])",
                        quoted_string(upstream.name), *key));
}

void settle_max_eject_for(Passive& passive, const toml::node& node, Reader& reader) {
    if (passive.max_eject_for >= passive.eject_for) return;
    for (const char* key :
         {"max_eject_for", "max_eject_for_ms", "max_eject_for_secs", "max_eject_for_seconds"}) {
        if (const toml::node* written = child(node, key))
            reader.complain(*written, fmt::format("{} must be at least eject_for, which is {}", key,
                                                  format_duration(passive.eject_for)));
    }
    passive.max_eject_for = passive.eject_for;
}

}  // namespace

void check_backend(const Backend& backend, const Upstream& upstream, const toml::node& node, Reader& reader) {
    if (backend.health_check_port && backend.is_unix())
        reader.complain(place_of(node, "health_check_port"), "health_check_port has no use on a Unix socket");
    if (backend.is_unix() &&
        (backend.agent_port || (upstream.health_check && upstream.health_check->agent_port)))
        reader.complain(place_of(node, "agent_port"), "agent_port has no use on a Unix socket");
    for (const std::string_view key : {"health_check_path", "health_check_port", "agent_port"}) {
        if (const toml::node* value = child(node, key); value != nullptr && !upstream.health_check)
            reader.complain(*value,
                            fmt::format("{} has no use without an [upstream.health_check] table", key));
    }
}

void check_upstream(Upstream& upstream, const std::vector<Listener>& listeners, const toml::node& node,
                    Reader& reader) {
    check_backends(upstream, node, reader);
    if (upstream.discovery) check_discovery(upstream, listeners, place_of(node, "discovery"), reader);
    if (upstream.tls)
        check_credentials({upstream.tls->ca, upstream.tls->cert, upstream.tls->key}, place_of(node, "tls"),
                          "ca", reader);
    if (const toml::node& tls = place_of(node, "tls");
        upstream.tls && upstream.tls->is_named_by_request() && child(tls, "ca") == nullptr)
        reader.complain(place_of(tls, "server_name"),
                        R"(server_name = "{host}" needs ca: clients choose the name, and anyone can get a )"
                        "certificate for a name of their own from the system's authorities");
    settle_max_eject_for(upstream.passive, place_of(node, "passive"), reader);
    // Backends that get different work cannot be compared by their speed.
    if ((upstream.balance == Balance::hash || upstream.sticky_cookie) &&
        child(place_of(node, "passive"), "latency_outliers") == nullptr)
        upstream.passive.latency_outliers = false;
    if (upstream.hash_key != HashKey() && upstream.balance != Balance::hash)
        reader.complain(place_of(node, "hash_key"), R"(hash_key needs balance = "hash")");
    if (upstream.failback != Failback::new_clients && upstream.spill_below_percent > 0)
        reader.complain(
            place_of(node, "failback"),
            R"(spill_below_percent uses primaries and backups at once, so it needs failback = "new")");
    if (upstream.health_check) check_probes(upstream, listeners, node, reader);
}

}  // namespace evenkeel::config
