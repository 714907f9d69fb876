#include "plan.h"

#include <algorithm>
#include <map>

namespace evenkeel::server {
namespace {

bool is_name(const config::Backend& backend) {
    return backend.unix_path.empty() && !IpAddress::parse(backend.address.host);
}

std::vector<SocketAddress> addresses_of(const config::Backend& backend, const dns::Resolver& resolver) {
    if (!backend.unix_path.empty()) return {SocketAddress::of_path(backend.unix_path)};
    if (const auto ip = IpAddress::parse(backend.address.host))
        return {SocketAddress(*ip, backend.address.port)};
    std::vector<SocketAddress> addresses;
    for (const IpAddress& ip : resolver.addresses_of(backend.address.host))
        addresses.emplace_back(ip, backend.address.port);
    return addresses;
}

std::shared_ptr<const upstream::Upstream> carry_over(const config::Upstream& settings,
                                                     const upstream::Upstream* previous,
                                                     const dns::Resolver& resolver, std::size_t workers) {
    auto next = std::make_shared<upstream::Upstream>();
    next->settings = settings;
    next->stats = previous != nullptr ? previous->stats : std::make_shared<upstream::UpstreamStats>(workers);

    std::map<std::pair<std::string, std::string>, std::shared_ptr<upstream::Backend>> known;
    if (previous != nullptr) {
        for (const auto& backend : previous->backends)
            known[{backend->settings.name(), backend->address.to_string()}] = backend;
    }
    for (const config::Backend& configured : settings.backends) {
        const std::vector<SocketAddress> addresses = addresses_of(configured, resolver);
        if (addresses.empty()) next->unresolved.push_back(configured.name());
        for (const SocketAddress& address : addresses) {
            auto& backend = known[{configured.name(), address.to_string()}];
            if (!backend)
                backend = std::make_shared<upstream::Backend>(settings.name, configured, address, workers);
            next->backends.push_back(backend);
        }
    }
    return next;
}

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

Result<Plan> Plan::prepare(config::Config config, const Plan& current) {
    std::vector<net::SharedSocket> ours = current.listener_sockets;
    if (current.admin_socket) ours.push_back(current.admin_socket);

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

std::set<std::string> Plan::host_names() const {
    std::set<std::string> names;
    for (const config::Upstream& upstream : config.upstreams) {
        for (const config::Backend& backend : upstream.backends) {
            if (is_name(backend)) names.insert(backend.address.host);
        }
    }
    return names;
}

proxy::Snapshot Plan::snapshot(const proxy::Snapshot& previous, const dns::Resolver& resolver,
                               std::size_t workers) const {
    proxy::Snapshot next;
    next.drain_timeout = config.server.drain_timeout;
    for (std::size_t i = 0; i < config.listeners.size(); ++i) {
        next.listeners.push_back(
            carry_over(config.listeners[i], listener_sockets[i], previous.listeners, workers));
    }
    std::map<std::string_view, const upstream::Upstream*> known;
    for (const auto& upstream : previous.upstreams) known[upstream->settings.name] = upstream.get();
    for (const config::Upstream& settings : config.upstreams) {
        next.upstreams.push_back(carry_over(settings, known[settings.name], resolver, workers));
    }
    return next;
}

}  // namespace evenkeel::server
