#include "plan.h"

#include <algorithm>

#include "evenkeel/net/tcp.h"

namespace evenkeel::server {
namespace {

tls::ServerSettings tls_settings_of(const config::Listener& listener, const config::ListenerTls& files) {
    tls::ServerSettings settings{{},
                                 config::CredentialFiles{files.client_ca, {}, {}}.contents().ca,
                                 files.min_version,
                                 listener.protocol == config::Protocol::http
                                     ? std::vector<std::string>{"h2", "http/1.1", "http/1.0"}
                                     : files.alpn,
                                 listener.listen.to_string()};
    if (files.cert)
        settings.identities.push_back(config::CredentialFiles{{}, files.cert, files.key}.contents());
    for (const auto& [cert, key] : files.certificates)
        settings.identities.push_back(config::CredentialFiles{{}, cert, key}.contents());
    return settings;
}

bool has_rate_limits(const config::Listener& listener) {
    return listener.rate_limit || std::ranges::any_of(listener.routes, [](const config::Route& route) {
               return route.rate_limit.has_value();
           });
}

/// Includes "" if some requests go to no upstream.
std::set<std::string> upstreams_of(const config::Listener& listener) {
    std::set<std::string> names{listener.upstream.value_or("")};
    for (const config::Route& route : listener.routes) {
        if (route.upstream || route.answers_itself()) names.insert(route.upstream.value_or(""));
        for (const auto& [name, weight] : route.split) names.insert(name);
    }
    return names;
}

proxy::Listener carry_over(const config::Listener& settings, const net::SharedSocket& socket,
                           const std::vector<proxy::Listener>& previous, std::size_t workers,
                           const std::shared_ptr<const tls::TicketKeys>& ticket_keys) {
    proxy::Listener next{settings, socket, nullptr, {}};
    if (const auto old = std::ranges::find(previous, socket, &proxy::Listener::socket);
        old != previous.end()) {
        next.connections = old->connections;
        if (old->settings.tls == settings.tls && old->settings.protocol == settings.protocol)
            next.tls_context = old->tls_context;
        next.requests = old->requests;
        if (has_rate_limits(settings)) next.rates = old->rates;
        if (old->settings.routes == settings.routes) next.router = old->router;
    }
    if (settings.tls && !next.tls_context)
        next.tls_context =
            std::make_shared<tls::ServerContext>(tls_settings_of(settings, *settings.tls), ticket_keys);
    if (!next.connections)
        next.connections = std::make_shared<stats::PerWorker<proxy::ConnectionStats>>(workers);
    if (!next.router && !settings.routes.empty())
        next.router = std::make_shared<route::Router>(settings.routes);
    if (!next.rates && has_rate_limits(settings))
        next.rates = std::make_shared<route::RateTable>(Random::unpredictable().next());
    auto known = std::exchange(next.requests, {});
    for (const std::string& upstream : upstreams_of(settings)) {
        const proxy::SharedRequestStats& kept = known[upstream];
        next.requests[upstream] =
            kept ? kept : std::make_shared<stats::PerWorker<stats::RequestStats>>(workers);
    }
    return next;
}

}  // namespace

std::vector<net::SharedSocket> Plan::sockets() const {
    std::vector<net::SharedSocket> all = listener_sockets;
    if (admin_socket) all.push_back(admin_socket);
    return all;
}

Result<Plan> Plan::prepare(config::Config config, const std::vector<net::SharedSocket>& ours) {
    Plan plan{std::move(config), {}, nullptr};
    for (const config::Listener& listener : plan.config.listeners) {
        const Result<net::SharedSocket> socket =
            net::listen_on(listener.listen, listener.protocol == config::Protocol::udp, ours);
        if (!socket) return socket.error();
        plan.listener_sockets.push_back(*socket);
    }
    if (const std::optional<HostPort>& address = plan.config.admin.listen) {
        const Result<net::SharedSocket> socket = net::listen_on(*address, false, ours);
        if (!socket) return Error{socket.error().message + " (the admin listener; see [admin] listen)"};
        plan.admin_socket = *socket;
    }
    return plan;
}

proxy::Snapshot Plan::snapshot(const proxy::Snapshot& previous, const upstream::Overrides& overrides,
                               const discovery::Source& sources, std::size_t workers,
                               const std::shared_ptr<const tls::TicketKeys>& ticket_keys) const {
    proxy::Snapshot next;
    next.drain_timeout = config.server.drain_timeout;
    next.access_format = config.log.access_format;
    for (std::size_t i = 0; i < config.listeners.size(); ++i) {
        if (!listener_sockets[i]->is_udp)
            net::set_keepalive(listener_sockets[i]->fd, config.listeners[i].tcp_keepalive);
        next.listeners.push_back(
            carry_over(config.listeners[i], listener_sockets[i], previous.listeners, workers, ticket_keys));
    }
    next.upstreams = upstream::assemble(config, overrides, previous.upstreams, sources, workers);
    return next;
}

}  // namespace evenkeel::server
