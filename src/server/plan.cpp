#include "plan.h"

#include <algorithm>

namespace evenkeel::server {
namespace {

proxy::Listener carry_over(const config::Listener& settings, const net::SharedSocket& socket,
                           const std::vector<proxy::Listener>& previous, std::size_t workers) {
    proxy::Listener next{settings, socket, nullptr, nullptr};
    if (const auto old = std::ranges::find(previous, socket, &proxy::Listener::socket);
        old != previous.end()) {
        next.connections = old->connections;
        if (old->settings.upstream == settings.upstream) next.requests = old->requests;
    }
    if (!next.connections)
        next.connections = std::make_shared<stats::PerWorker<proxy::ConnectionStats>>(workers);
    if (!next.requests) next.requests = std::make_shared<stats::PerWorker<proxy::RequestStats>>(workers);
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
        const Result<net::SharedSocket> socket = net::listen_on(listener.listen, ours);
        if (!socket) return socket.error();
        plan.listener_sockets.push_back(*socket);
    }
    if (const std::optional<HostPort>& address = plan.config.admin.listen) {
        const Result<net::SharedSocket> socket = net::listen_on(*address, ours);
        if (!socket) return Error{socket.error().message + " (the admin listener; see [admin] listen)"};
        plan.admin_socket = *socket;
    }
    return plan;
}

proxy::Snapshot Plan::snapshot(const proxy::Snapshot& previous, const dns::Resolver& resolver,
                               std::size_t workers) const {
    proxy::Snapshot next;
    next.drain_timeout = config.server.drain_timeout;
    for (std::size_t i = 0; i < config.listeners.size(); ++i) {
        next.listeners.push_back(
            carry_over(config.listeners[i], listener_sockets[i], previous.listeners, workers));
    }
    next.upstreams = upstream::assemble(config, previous.upstreams, resolver, workers);
    return next;
}

}  // namespace evenkeel::server
