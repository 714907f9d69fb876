#include "cross_check.h"

#include <algorithm>
#include <set>

#include "kinds.h"

namespace evenkeel::config {
namespace {

using Nodes = std::vector<const toml::node*>;

const toml::node* child(const toml::node& table, std::string_view key) {
    return table.is_table() ? table.as_table()->get(key) : nullptr;
}

/// Where to point for a key: its value, or its table if it is not written.
const toml::node& place_of(const toml::node& table, std::string_view key) {
    const toml::node* value = child(table, key);
    return value != nullptr ? *value : table;
}

Nodes list_at(const toml::node& table, std::string_view key) {
    const toml::node* value = child(table, key);
    return value != nullptr ? elements_of(*value) : Nodes();
}

bool overlap(const HostPort& a, const HostPort& b) {
    if (a.port == 0 || a.port != b.port) return false;
    const std::optional<IpAddress> x = IpAddress::parse(a.host);
    const std::optional<IpAddress> y = IpAddress::parse(b.host);
    return !x || !y || x == y || (x->is_v4() == y->is_v4() && (x->is_unspecified() || y->is_unspecified()));
}

void check_addresses(const Config& config, const Nodes& nodes, Reader& reader) {
    for (std::size_t i = 0; i < nodes.size(); ++i) {
        const HostPort& address = config.listeners[i].listen;
        const auto clash = [&](const HostPort& other, std::string_view whose) {
            if (!overlap(address, other)) return;
            reader.complain(place_of(*nodes[i], "listen"),
                            fmt::format("duplicate address: {} is already used by {} on {}",
                                        address.to_string(), whose, other.to_string()));
        };
        for (std::size_t earlier = 0; earlier < i; ++earlier)
            clash(config.listeners[earlier].listen, "a listener");
        if (config.admin.listen) clash(*config.admin.listen, "[admin] listen");
    }
}

void check_listeners(Config& config, const Nodes& nodes, Reader& reader) {
    std::vector<std::string> upstreams(config.upstreams.size());
    std::ranges::transform(config.upstreams, upstreams.begin(), &Upstream::name);

    std::set<std::string> names;
    for (std::size_t i = 0; i < nodes.size(); ++i) {
        Listener& listener = config.listeners[i];
        const bool is_named = !listener.name.empty();
        if (!is_named) listener.name = listener.listen.to_string();
        if (!names.insert(listener.name).second && is_named) {
            reader.complain(place_of(*nodes[i], "name"),
                            "duplicate listener name " + quoted_string(listener.name));
        }
        if (listener.protocol == Protocol::tcp && child(*nodes[i], "upstream") == nullptr) {
            reader.complain(*nodes[i], "a tcp listener needs an upstream");
        }
        if (listener.upstream && std::ranges::find(upstreams, *listener.upstream) == upstreams.end()) {
            const std::optional<std::string> suggestion = nearest(*listener.upstream, upstreams);
            reader.complain(place_of(*nodes[i], "upstream"),
                            "there is no upstream named " + quoted_string(*listener.upstream) +
                                (suggestion ? "; did you mean " + quoted_string(*suggestion) + "?" : ""));
        }
    }
}

void check_backends(const Upstream& upstream, const toml::node& node, Reader& reader) {
    if (upstream.backends.empty() && node.is_table()) {
        reader.complain(place_of(node, "backends"),
                        "upstream " + quoted_string(upstream.name) + " has no backends");
    }
    const Nodes nodes = list_at(node, "backends");
    std::set<std::string> seen;
    for (std::size_t i = 0; i < nodes.size(); ++i) {
        const Backend& backend = upstream.backends[i];
        if (backend != Backend{} && !seen.insert(backend.name()).second) {
            reader.complain(*nodes[i], "duplicate backend " + backend.name());
        }
    }
}

void settle_probe_type(HealthCheck& check, const std::string& upstream,
                       const std::vector<Listener>& listeners, const toml::node& node, Reader& reader) {
    const toml::node* path = child(node, "path");
    if (path != nullptr && check.type == Protocol::tcp)
        reader.complain(*path, R"(path has no use with type = "tcp")");
    if (path != nullptr || child(node, "type") != nullptr) return;

    std::set<Protocol> protocols;
    for (const Listener& listener : listeners) {
        if (listener.upstream == upstream) protocols.insert(listener.protocol);
    }
    if (protocols.size() == 1) check.type = *protocols.begin();
    if (protocols.size() > 1 && check.enabled) {
        reader.complain(
            node, R"(both http and tcp listeners use this upstream; set type = "http" or type = "tcp")");
    }
}

void check_upstreams(Config& config, const Nodes& nodes, Reader& reader) {
    std::set<std::string> names;
    for (std::size_t i = 0; i < nodes.size(); ++i) {
        Upstream& upstream = config.upstreams[i];
        if (!upstream.name.empty() && !names.insert(upstream.name).second) {
            reader.complain(place_of(*nodes[i], "name"),
                            "duplicate upstream name " + quoted_string(upstream.name));
        }
        check_backends(upstream, *nodes[i], reader);
        if (upstream.health_check) {
            settle_probe_type(*upstream.health_check, upstream.name, config.listeners,
                              place_of(*nodes[i], "health_check"), reader);
        }
    }
}

}  // namespace

void cross_check(Config& config, const toml::table& root, Reader& reader) {
    if (config.listeners.empty()) {
        reader.complain({1, 1}, fmt::format("{}no listener; add a [[listener]] table",
                                            root.empty() ? "the file is empty: " : ""));
    }
    const Nodes listeners = list_at(root, "listener");
    check_addresses(config, listeners, reader);
    check_listeners(config, listeners, reader);
    check_upstreams(config, list_at(root, "upstream"), reader);
}

}  // namespace evenkeel::config
