#include <set>

#include "cross_check.h"
#include "nodes.h"

namespace evenkeel::config {
namespace {

void check_backends(const Upstream& upstream, const toml::node& node, Reader& reader) {
    if (upstream.backends.empty() && node.is_table()) {
        reader.complain(place_of(node, "backends"),
                        "upstream " + quoted_string(upstream.name) + " has no backends");
    }
    const Nodes nodes = list_at(node, "backends");
    std::set<std::string> seen;
    for (std::size_t i = 0; i < nodes.size(); ++i) {
        const Backend& backend = upstream.backends[i];
        const bool was_parsed = backend.address != Backend::Address();
        if (was_parsed && !seen.insert(backend.name()).second) {
            reader.complain(*nodes[i], "duplicate backend " + backend.name());
        }
        if (backend.health_check_port && backend.is_unix())
            reader.complain(place_of(*nodes[i], "health_check_port"),
                            "health_check_port has no use on a Unix socket");
        if (backend.is_unix() &&
            (backend.agent_port || (upstream.health_check && upstream.health_check->agent_port)))
            reader.complain(place_of(*nodes[i], "agent_port"), "agent_port has no use on a Unix socket");
        for (const std::string_view key : {"health_check_path", "health_check_port", "agent_port"}) {
            const toml::node* value = child(*nodes[i], key);
            if (value != nullptr && !upstream.health_check)
                reader.complain(*value,
                                fmt::format("{} has no use without an [upstream.health_check] table", key));
        }
    }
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

void check_upstream(Upstream& upstream, const std::vector<Listener>& listeners, const toml::node& node,
                    Reader& reader) {
    check_backends(upstream, node, reader);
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
