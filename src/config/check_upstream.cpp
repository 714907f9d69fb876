#include <array>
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
        for (const std::string_view key : {"health_check_path", "health_check_port"}) {
            const toml::node* value = child(*nodes[i], key);
            if (value != nullptr && !upstream.health_check)
                reader.complain(*value,
                                fmt::format("{} has no use without an [upstream.health_check] table", key));
        }
    }
}

using ProbeTypes = std::set<ProbeType>;

struct TypedKey {
    std::string_view name;
    const toml::node* node;
    ProbeTypes types;
};

/// The keys that only some types of probe have a use for. The first that a file has implies its type.
const std::vector<std::pair<std::string_view, ProbeTypes>>& types_by_key() {
    using enum ProbeType;
    static const std::vector<std::pair<std::string_view, ProbeTypes>> table{{"path", {http}},
                                                                            {"method", {http}},
                                                                            {"expect_status", {http}},
                                                                            {"contains", {http}},
                                                                            {"health_check_path", {http}},
                                                                            {"service", {grpc}},
                                                                            {"host", {http, grpc}},
                                                                            {"headers", {http, grpc}},
                                                                            {"protocol", {http, grpc}},
                                                                            {"send", {tcp, udp}},
                                                                            {"send_hex", {tcp, udp}},
                                                                            {"expect", {tcp, udp}},
                                                                            {"expect_hex", {tcp, udp}}};
    return table;
}

std::vector<TypedKey> typed_probe_keys(const toml::node& upstream) {
    std::vector<TypedKey> keys;
    for (const auto& [name, types] : types_by_key()) {
        for (const toml::node* table : name == "health_check_path"
                                           ? list_at(upstream, "backends")
                                           : Nodes{&place_of(upstream, "health_check")}) {
            if (const toml::node* node = child(*table, name)) keys.push_back({name, node, types});
        }
    }
    return keys;
}

void settle_probe_type(HealthCheck& check, ProbeTypes of_listeners, const toml::node& upstream,
                       Reader& reader) {
    constexpr std::array<std::string_view, 4> type_names{"http", "tcp", "grpc", "udp"};
    const auto setting = [&](ProbeType type) {
        return fmt::format(R"(type = "{}")", type_names.at(static_cast<std::size_t>(type)));
    };
    const toml::node& node = place_of(upstream, "health_check");
    const std::vector<TypedKey> keys = typed_probe_keys(upstream);
    const bool is_written = child(node, "type") != nullptr;
    if (!is_written && !keys.empty()) {
        std::erase_if(of_listeners, [&](ProbeType type) { return !keys.front().types.contains(type); });
        check.type = *keys.front().types.begin();
    }
    if (!is_written && of_listeners.size() == 1) check.type = *of_listeners.begin();
    if (!is_written && of_listeners.size() > 1 && check.enabled) {
        reader.complain(node, fmt::format("listeners of different protocols use this upstream; set {} or {}",
                                          setting(*of_listeners.begin()), setting(*of_listeners.rbegin())));
    }
    for (const TypedKey& key : keys) {
        if (key.types.contains(check.type)) continue;
        reader.complain(*key.node,
                        fmt::format("{} has no use with {}{}", key.name, setting(check.type),
                                    is_written ? "" : fmt::format(", which {} implies", keys.front().name)));
    }
}

ProbeType probe_type_for(Protocol protocol) {
    if (protocol == Protocol::http) return ProbeType::http;
    return protocol == Protocol::tcp ? ProbeType::tcp : ProbeType::udp;
}

void check_probe(const HealthCheck& check, const toml::node& node, Reader& reader) {
    if (check.send && check.send_hex)
        reader.complain(place_of(node, "send_hex"), "send and send_hex are the same setting; keep one");
    if (check.expect && check.expect_hex)
        reader.complain(place_of(node, "expect_hex"), "expect and expect_hex are the same setting; keep one");
    if (check.type == ProbeType::udp && check.tls == true)
        reader.complain(place_of(node, "tls"), "a udp probe cannot use TLS");
    if (check.contains && check.method == "HEAD")
        reader.complain(place_of(node, "contains"), "contains needs a body, and HEAD gets none");
}

void settle_longest_hold(Passive& passive, const toml::node& node, Reader& reader) {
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
    settle_longest_hold(upstream.passive, place_of(node, "passive"), reader);
    // Backends that get different work cannot be compared by their speed.
    if ((upstream.balance == Balance::hash || upstream.sticky_cookie) &&
        child(place_of(node, "passive"), "latency_outliers") == nullptr)
        upstream.passive.latency_outliers = false;
    if (upstream.hash_key != HashKey() && upstream.balance != Balance::hash)
        reader.complain(place_of(node, "hash_key"), R"(hash_key needs balance = "hash")");
    if (upstream.health_check) check_probes(upstream, listeners, node, reader);
}

bool has_use_with(std::string_view key, ProbeType type) {
    return std::ranges::none_of(types_by_key(), [&](const auto& entry) {
        return entry.first == key && !entry.second.contains(type);
    });
}

void check_probes(Upstream& upstream, const std::vector<Listener>& listeners, const toml::node& node,
                  Reader& reader) {
    ProbeTypes protocols;
    for (const Listener& listener : listeners) {
        if (listener.leads_to(upstream.name)) protocols.insert(probe_type_for(listener.protocol));
    }
    settle_probe_type(*upstream.health_check, protocols, node, reader);
    check_probe(*upstream.health_check, place_of(node, "health_check"), reader);
}

}  // namespace evenkeel::config
