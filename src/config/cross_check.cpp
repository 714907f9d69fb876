#include "cross_check.h"

#include <unistd.h>

#include <algorithm>
#include <array>
#include <set>

#include "nodes.h"

namespace evenkeel::config {
namespace {

bool overlap(const HostPort& a, const HostPort& b) {
    if (a.port == 0 || a.port != b.port) return false;
    const std::optional<IpAddress> x = IpAddress::parse(a.host);
    const std::optional<IpAddress> y = IpAddress::parse(b.host);
    return !x || !y || x == y || (x->is_v4() == y->is_v4() && (x->is_unspecified() || y->is_unspecified()));
}

void check_addresses(const Config& config, const Nodes& nodes, Reader& reader) {
    std::vector<bool> is_unknown(nodes.size());
    for (std::size_t i = 0; i < nodes.size(); ++i) {
        is_unknown[i] = has_bad_protocol(*nodes[i], reader);
        if (is_unknown[i]) continue;
        const HostPort& address = config.listeners[i].listen;
        const auto clash = [&](const HostPort& other, std::string_view whose) {
            if (!overlap(address, other)) return;
            reader.complain(place_of(*nodes[i], "listen"),
                            fmt::format("duplicate address: {} is already used by {} on {}",
                                        address.to_string(), whose, other.to_string()));
        };
        const auto is_udp = [&](std::size_t index) {
            return config.listeners[index].protocol == Protocol::udp;
        };
        for (std::size_t earlier = 0; earlier < i && !reader.has_enough_problems(); ++earlier) {
            if (!is_unknown[earlier] && is_udp(earlier) == is_udp(i))
                clash(config.listeners[earlier].listen, "a listener");
        }
        if (config.admin.listen && !is_udp(i)) clash(*config.admin.listen, "[admin] listen");
    }
}

/// A TCP and a UDP listener may share an address, but not a label in metrics.
std::string default_name(const Listener& listener, const std::vector<Listener>& all) {
    const bool is_shared = std::ranges::count(all, listener.listen, &Listener::listen) > 1;
    return listener.listen.to_string() + (is_shared && listener.protocol == Protocol::udp ? "/udp" : "");
}

void check_listeners(Config& config, const Nodes& nodes, Reader& reader) {
    std::set<std::string> names;
    for (std::size_t i = 0; i < nodes.size(); ++i) {
        Listener& listener = config.listeners[i];
        const bool is_named = !listener.name.empty();
        if (!is_named) listener.name = default_name(listener, config.listeners);
        if (!names.insert(listener.name).second && is_named)
            reader.complain(place_of(*nodes[i], "name"),
                            "duplicate listener name " + quoted_string(listener.name));
        check_listener(listener, config.upstreams, *nodes[i], reader);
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
        check_upstream(upstream, config.listeners, *nodes[i], reader);
    }
}

void check_webhooks(const std::vector<Webhook>& webhooks, const Nodes& nodes, Reader& reader) {
    std::set<std::string> urls;
    for (std::size_t i = 0; i < nodes.size(); ++i) {
        const Url& url = webhooks[i].url;
        if (!url.scheme.empty() && !urls.insert(url.to_string()).second)
            reader.complain(place_of(*nodes[i], "url"), "duplicate webhook");
        if (webhooks[i].ca && url.scheme == "http")
            reader.complain(place_of(*nodes[i], "ca"), "ca has no use without https://");
        check_credentials({webhooks[i].ca, {}, {}}, *nodes[i], "ca", reader);
    }
}

void check_cluster(Cluster& cluster, const toml::node& node, Reader& reader) {
    if (const toml::node* servers = child(node, "nats"); servers != nullptr && cluster.nats.empty())
        reader.complain(*servers, "nats needs at least one server");
    check_credentials({cluster.ca, cluster.cert, cluster.key}, node, "ca", reader);
    if (cluster.credentials_file && cluster.credentials_file->contents.find("NKEY SEED") == std::string::npos)
        reader.complain(place_of(node, "credentials_file"),
                        "credentials_file must be a NATS .creds file, with a user's JWT and NKEY SEED; a "
                        "password or a token goes in the URL");
    std::array<char, 256> host{};
    if (cluster.node.empty() && ::gethostname(host.data(), host.size() - 1) == 0) cluster.node = host.data();
}

}  // namespace

void cross_check(Config& config, const toml::table& root, Reader& reader) {
    if (config.listeners.empty()) {
        reader.complain({1, 1}, fmt::format("{}no listener; add a [[listener]] table",
                                            root.empty() ? "the file is empty: " : ""));
    }
    if (config.dns.min_ttl > config.dns.max_ttl) {
        reader.complain(place_of(root, "dns"), fmt::format("min_ttl, {}, must not be above max_ttl, {}",
                                                           format_duration(config.dns.min_ttl),
                                                           format_duration(config.dns.max_ttl)));
    }
    check_webhooks(config.webhooks, list_at(root, "webhook"), reader);
    if (config.cluster) check_cluster(*config.cluster, place_of(root, "cluster"), reader);
    const Nodes listeners = list_at(root, "listener");
    check_addresses(config, listeners, reader);
    check_listeners(config, listeners, reader);
    check_upstreams(config, list_at(root, "upstream"), reader);
}

}  // namespace evenkeel::config
