#include "cross_check.h"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <map>

#include "acme_keys.h"
#include "nodes.h"

namespace evenkeel::config {
namespace {

constexpr std::size_t most_addresses = 64;

bool overlap(const ListenAddress& first, const ListenAddress& second) {
    if (first.is_unix() || second.is_unix()) return first == second;
    const HostPort& a = first.host_port;
    const HostPort& b = second.host_port;
    if (a.port == 0 || a.port != b.port) return false;
    const std::optional<IpAddress> x = IpAddress::parse(a.host);
    const std::optional<IpAddress> y = IpAddress::parse(b.host);
    return !x || !y || x == y || (x->is_v4() == y->is_v4() && (x->is_unspecified() || y->is_unspecified()));
}

void check_addresses(const Config& config, const toml::table& root, Reader& reader) {
    struct Use {
        ListenAddress address;
        const toml::node* node;  ///< Null for the admin listener.
    };
    std::map<std::tuple<bool, std::uint16_t, std::string>, std::vector<Use>> uses;  // By UDP, port and path.
    if (config.admin.listen)
        uses[{false, config.admin.listen->port, ""}].push_back({{*config.admin.listen}, nullptr});

    const Nodes nodes = list_at(root, "listener");
    for (std::size_t i = 0; i < nodes.size() && !reader.has_enough_problems(); ++i) {
        const Listener& listener = config.listeners[i];
        const Nodes places = list_at(*nodes[i], "listen");
        if (child(*nodes[i], "listen") != nullptr && (places.empty() || places.size() > most_addresses)) {
            reader.complain(place_of(*nodes[i], "listen"),
                            fmt::format("listen must have from 1 to {} addresses", most_addresses));
            continue;
        }
        for (std::size_t n = 0; n < places.size() && !has_bad_protocol(*nodes[i], reader); ++n) {
            const ListenAddress& address = listener.listen[n];
            const bool is_udp = listener.protocol == Protocol::udp;
            if (is_udp && address.is_unix())
                reader.complain(*places[n], "a udp listener cannot use a Unix socket");
            std::vector<Use>& rivals = uses[{is_udp, address.host_port.port, address.path}];
            for (const auto& [other, node] : rivals) {
                if (!overlap(address, other)) continue;
                reader.complain(
                    *places[n],
                    fmt::format("duplicate address: {} is already used by {} on {}{}", address.to_string(),
                                node != nullptr ? "a listener" : "[admin] listen", other.to_string(),
                                node != nullptr ? ", at " + reader.location_of(*node) : ""));
            }
            rivals.push_back({address, places[n]});
        }
    }
}

/// A TCP and a UDP listener may share an address, but not a label in metrics.
std::string default_name(const Listener& listener, const std::vector<Listener>& all) {
    if (listener.listen.empty()) return {};
    const ListenAddress& address = listener.listen.front();
    const bool needs_suffix =
        listener.protocol == Protocol::udp && std::ranges::any_of(all, [&](const Listener& other) {
            return &other != &listener && !other.listen.empty() && other.listen.front() == address;
        });
    return address.to_string() + (needs_suffix ? "/udp" : "");
}

void check_listeners(Config& config, const Nodes& nodes, Reader& reader) {
    Uniqueness names;
    for (std::size_t i = 0; i < nodes.size(); ++i) {
        Listener& listener = config.listeners[i];
        if (listener.name.empty()) {
            listener.name = default_name(listener, config.listeners);
            names.note(listener.name, *nodes[i]);
        } else {
            names.check(listener.name, place_of(*nodes[i], "name"),
                        "listener name " + quoted_string(listener.name), reader);
        }
        check_listener(listener, config.upstreams, *nodes[i], reader);
    }
}

void check_upstreams(Config& config, const Nodes& nodes, Reader& reader) {
    Uniqueness names;
    for (std::size_t i = 0; i < nodes.size(); ++i) {
        Upstream& upstream = config.upstreams[i];
        names.check(upstream.name, place_of(*nodes[i], "name"),
                    "upstream name " + quoted_string(upstream.name), reader);
        check_upstream(upstream, config.listeners, *nodes[i], reader);
    }
}

void check_webhooks(const std::vector<Webhook>& webhooks, const Nodes& nodes, Reader& reader) {
    Uniqueness urls;
    for (std::size_t i = 0; i < nodes.size(); ++i) {
        const Url& url = webhooks[i].url;
        if (!url.scheme.empty()) urls.check(url.to_string(), place_of(*nodes[i], "url"), "webhook", reader);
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
        reader.complain(toml::source_region{{1, 1}, {}, nullptr},
                        fmt::format("{}no listener; add a [[listener]] table",
                                    root.empty() ? "the file is empty: " : ""));
    }
    if (config.dns.min_ttl > config.dns.max_ttl) {
        reader.complain(place_of(root, "dns"), fmt::format("min_ttl, {}, must not be above max_ttl, {}",
                                                           format_duration(config.dns.min_ttl),
                                                           format_duration(config.dns.max_ttl)));
    }
    constexpr std::size_t most_access_headers = 32;
    const toml::node& access_headers = place_of(place_of(root, "log"), "access_headers");
    if (config.log.access_headers.size() > most_access_headers)
        reader.complain(access_headers,
                        fmt::format("access_headers may have at most {} names", most_access_headers));
    Uniqueness logged;
    for (const std::string& name : config.log.access_headers)
        logged.check(to_lower(name), access_headers, "header " + quoted_string(name), reader);
    check_webhooks(config.webhooks, list_at(root, "webhook"), reader);
    if (config.cluster) check_cluster(*config.cluster, place_of(root, "cluster"), reader);
    check_acme(config, root, reader);
    check_addresses(config, root, reader);
    check_listeners(config, list_at(root, "listener"), reader);
    check_upstreams(config, list_at(root, "upstream"), reader);
}

}  // namespace evenkeel::config
