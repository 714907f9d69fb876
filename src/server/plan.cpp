#include "plan.h"

#include <algorithm>

#include "evenkeel/config/certificates.h"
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
                                 listener.listen.front().to_string(),
                                 files.client_auth != config::ClientAuth::optional,
                                 files.acme};
    if (files.cert)
        settings.identities.push_back(config::CredentialFiles{{}, files.cert, files.key}.contents());
    for (const config::Certificate& each : files.certificates)
        settings.identities.push_back(config::CredentialFiles{{}, each.cert, each.key}.contents());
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

/// What all addresses of a listener share.
proxy::Listener carry_over(const config::Listener& settings, const proxy::Listener* old, std::size_t workers,
                           const std::shared_ptr<const tls::TicketKeys>& ticket_keys,
                           const acme::Shared& acme) {
    proxy::Listener next{settings, nullptr, nullptr, {}};
    if (old != nullptr) {
        if (old->settings.tls == settings.tls && old->settings.protocol == settings.protocol)
            next.tls_context = old->tls_context;
        next.requests = old->requests;
        if (has_rate_limits(settings)) next.rates = old->rates;
        if (old->settings.routes == settings.routes) next.router = old->router;
    }
    if (settings.tls && !next.tls_context)
        next.tls_context = std::make_shared<tls::ServerContext>(tls_settings_of(settings, *settings.tls),
                                                                ticket_keys, acme.certificates);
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

using ListenersBySocket = std::map<net::SharedSocket, const proxy::Listener*>;

void add_addresses(std::vector<proxy::Listener>& all, const proxy::Listener& common,
                   std::span<const net::SharedSocket> sockets, const ListenersBySocket& previous,
                   std::size_t workers) {
    for (const net::SharedSocket& socket : sockets) {
        if (!socket->is_udp) net::set_keepalive(socket->fd, common.settings.tcp_keepalive);
        proxy::Listener& next = all.emplace_back(common);
        const auto old = previous.find(socket);
        const bool is_kept = old != previous.end();
        next.socket = socket;
        next.connections = is_kept ? old->second->connections
                                   : std::make_shared<stats::PerWorker<proxy::ConnectionStats>>(workers);
        next.limit = {
            is_kept ? old->second->limit.own : net::ListenerLimit().own, {}, common.settings.max_connections};
        next.is_first_address = socket == sockets.front();
    }
    const std::span<proxy::Listener> added = std::span(all).last(sockets.size());
    for (proxy::Listener& each : added) {
        for (const proxy::Listener& other : added) {
            if (&other != &each) each.limit.others.push_back(other.limit.own);
        }
    }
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
        for (const ListenAddress& address : listener.listen) {
            const Result<net::SharedSocket> socket =
                net::listen_on(address, listener.protocol == config::Protocol::udp, ours);
            if (!socket) return socket.error();
            plan.listener_sockets.push_back(*socket);
        }
    }
    if (const std::optional<HostPort>& address = plan.config.admin.listen) {
        const Result<net::SharedSocket> socket = net::listen_on({*address}, false, ours);
        if (!socket) return Error{socket.error().message + " (the admin listener; see [admin] listen)"};
        plan.admin_socket = *socket;
    }
    return plan;
}

proxy::Snapshot Plan::snapshot(const proxy::Snapshot& previous, const upstream::Overrides& overrides,
                               const discovery::Source& sources, std::size_t workers,
                               const std::shared_ptr<const tls::TicketKeys>& ticket_keys,
                               const acme::Shared& acme) const {
    proxy::Snapshot next;
    next.drain_timeout = config.server.drain_timeout;
    next.coalesces_wakeups = config.server.coalesce_wakeups;
    next.access_format = config.log.access_format;
    next.access_headers = config.log.access_headers;
    const bool uses_acme = !config::acme_names_of(config.listeners).empty();
    ListenersBySocket by_socket;
    for (const proxy::Listener& listener : previous.listeners) by_socket[listener.socket] = &listener;
    std::set<std::string> succeeded;  // If a listener is split in two, only one half inherits its counters.
    std::span<const net::SharedSocket> rest = listener_sockets;
    for (const config::Listener& listener : config.listeners) {
        const std::span<const net::SharedSocket> sockets = rest.first(listener.listen.size());
        rest = rest.subspan(sockets.size());
        const auto kept = std::ranges::find_if(sockets, [&](const net::SharedSocket& socket) {
            return by_socket.contains(socket) && succeeded.insert(by_socket[socket]->settings.name).second;
        });
        const proxy::Listener* old = kept != sockets.end() ? by_socket[*kept] : nullptr;
        proxy::Listener common = carry_over(listener, old, workers, ticket_keys, acme);
        if (uses_acme && listener.is_plain_http()) common.challenges = acme.http_challenges;
        add_addresses(next.listeners, common, sockets, by_socket, workers);
    }
    next.upstreams = upstream::assemble(config, overrides, previous.upstreams, sources, workers);
    return next;
}

}  // namespace evenkeel::server
