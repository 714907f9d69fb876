#include <fmt/format.h>

#include "cross_check.h"
#include "nodes.h"

namespace evenkeel::config {
namespace {

void check_listener_tls(const ListenerTls& settings, const toml::node& node, Reader& reader) {
    check_credentials({settings.client_ca, settings.cert, settings.key}, node, "client_ca", reader);
    if (settings.client_auth && child(node, "client_ca") == nullptr)
        reader.complain(place_of(node, "client_auth"), "client_auth needs client_ca");
    constexpr std::size_t most_protocols = 64;
    if (settings.alpn.size() > most_protocols)
        reader.complain(place_of(node, "alpn"),
                        fmt::format("alpn may have at most {} protocols", most_protocols));
    const Nodes nodes = list_at(node, "certificates");
    for (std::size_t i = 0; i < nodes.size(); ++i)
        check_credentials({std::nullopt, settings.certificates[i].cert, settings.certificates[i].key},
                          *nodes[i], {}, reader);
    if (node.is_table() && child(node, "cert") == nullptr && child(node, "key") == nullptr && nodes.empty() &&
        settings.acme.empty())
        reader.complain(node, "[listener.tls] needs cert and key, or acme");
}

void check_udp(const Listener& listener, const Upstream* upstream, const toml::node& node, Reader& reader) {
    for (const std::string_view key : {"tls", "route", "tcp_keepalive"}) {
        if (const toml::node* value = child(node, key))
            reader.complain(*value, fmt::format("{} has no use on a udp listener", key));
    }
    if (const toml::node* limit = child(node, "max_connections"))
        reader.complain(*limit, "max_connections has no use on a udp listener; here it is max_flows");
    if (listener.accept_proxy_protocol)
        reader.complain(place_of(node, "accept_proxy_protocol"),
                        "accept_proxy_protocol has no use on a udp listener");
    if (upstream == nullptr) return;
    const auto cannot_serve = [&](bool applies, std::string_view feature) {
        if (applies)
            reader.complain(place_of(node, "upstream"),
                            fmt::format("a udp listener cannot use an upstream with {}", feature));
    };
    cannot_serve(upstream->tls || std::ranges::count(upstream->backends, Scheme::https, &Backend::scheme) > 0,
                 "TLS");
    cannot_serve(upstream->send_proxy_protocol != ProxyProtocol::off, "send_proxy_protocol");
    cannot_serve(std::ranges::any_of(upstream->backends, &Backend::is_unix), "a Unix socket");
}

const Upstream* find_upstream(const std::string& name, const std::vector<Upstream>& upstreams,
                              const toml::node& place, Reader& reader) {
    const auto found = std::ranges::find(upstreams, name, &Upstream::name);
    if (found != upstreams.end()) return &*found;
    if (name.empty() || reader.has_enough_problems()) return nullptr;
    std::vector<std::string> names(upstreams.size());
    std::ranges::transform(upstreams, names.begin(), &Upstream::name);
    const std::optional<std::string> suggestion = nearest(name, names);
    reader.complain(place, "there is no upstream named " + quoted_string(name) +
                               (suggestion ? "; did you mean " + quoted_string(*suggestion) + "?" : ""));
    return nullptr;
}

}  // namespace

void check_credentials(const CredentialFiles& files, const toml::node& node, std::string_view ca_key,
                       Reader& reader) {
    const toml::node* cert = child(node, "cert");
    const toml::node* key = child(node, "key");
    if (cert != nullptr && key == nullptr)
        reader.complain(*cert, "cert needs key as well; the two may name one file");
    if (key != nullptr && cert == nullptr) reader.complain(*key, "key needs cert as well");
    const tls::Credentials all = files.contents();
    for (const tls::Credentials& part :
         {tls::Credentials{all.ca, {}, {}}, tls::Credentials{{}, all.cert, all.key}}) {
        const std::optional<tls::CredentialFlaw> flaw = tls::find_flaw(part);
        if (!flaw) continue;
        const std::string_view name = flaw->file == "ca" ? ca_key : flaw->file;
        const toml::node& value = place_of(node, name);
        const std::string path = reader.absolute(value, trim(reader.text_of(value).value_or("")));
        reader.complain(value, fmt::format("{}: {} {}", name, path, flaw->problem));
    }
}

bool has_bad_protocol(const toml::node& listener, const Reader& reader) {
    const toml::node* protocol = child(listener, "protocol");
    return protocol != nullptr && reader.has_problem_with(*protocol);
}

void check_listener(Listener& listener, const std::vector<Upstream>& upstreams, const toml::node& node,
                    Reader& reader) {
    const Upstream* upstream =
        find_upstream(listener.upstream.value_or(""), upstreams, place_of(node, "upstream"), reader);
    if (has_bad_protocol(node, reader)) return;
    const Nodes routes = list_at(node, "route");
    if (listener.protocol != Protocol::http && child(node, "upstream") == nullptr && routes.empty())
        reader.complain(node, fmt::format("a {} listener needs an upstream",
                                          listener.protocol == Protocol::tcp ? "tcp" : "udp"));
    for (const auto& [key, is_set] : std::initializer_list<std::pair<std::string_view, bool>>{
             {"max_body_bytes", listener.max_body_bytes.has_value()},
             {"abort_on_close", listener.abort_on_close},
             {"request_id", listener.request_id},
             {"error_pages", static_cast<bool>(listener.error_pages)},
             {"intercept_errors", listener.intercept_errors == true},
             {"compress", listener.compress && listener.compress->enabled}}) {
        if (is_set && listener.protocol != Protocol::http)
            reader.complain(place_of(node, key), fmt::format("{} has a use only on an http listener", key));
    }
    check_rate_key(listener, listener, node, reader);
    if (listener.intercept_errors == true && child(node, "error_pages") == nullptr &&
        std::ranges::none_of(routes,
                             [](const toml::node* route) { return child(*route, "error_pages") != nullptr; }))
        reader.complain(place_of(node, "intercept_errors"),
                        "intercept_errors needs error_pages, here or on a route");
    if (listener.protocol == Protocol::http && listener.tls && !listener.tls->alpn.empty())
        reader.complain(
            place_of(place_of(node, "tls"), "alpn"),
            "alpn has a use only on a tcp listener; an http listener offers h2 and http/1.1 by itself");
    if (listener.protocol == Protocol::udp) {
        check_udp(listener, upstream, node, reader);
        return;
    }
    if (const toml::node* flows = child(node, "max_flows"))
        reader.complain(*flows, "max_flows has a use only on a udp listener");
    if (listener.accept_proxy_protocol && listener.trusted_proxies.empty())
        reader.complain(place_of(node, "accept_proxy_protocol"),
                        "accept_proxy_protocol needs trusted_proxies, the only ones that it applies to");
    if (listener.tls) check_listener_tls(*listener.tls, place_of(node, "tls"), reader);
    Uniqueness names;
    for (std::size_t i = 0; i < routes.size(); ++i) {
        Route& route = listener.routes[i];
        if (route.name)
            names.check(*route.name, place_of(*routes[i], "name"), "route name " + quoted_string(*route.name),
                        reader);
        if (route.forward_auth)
            find_upstream(route.forward_auth->upstream, upstreams, place_of(*routes[i], "forward_auth"),
                          reader);
        find_upstream(route.upstream.value_or(""), upstreams, place_of(*routes[i], "upstream"), reader);
        for (const auto& [name, weight] : route.split)
            find_upstream(name, upstreams, place_of(place_of(*routes[i], "split"), name), reader);
        check_route(route, listener, *routes[i], reader);
    }
}

}  // namespace evenkeel::config
