#include "frontend.h"

#include "evenkeel/route/host.h"
#include "greeter.h"
#include "http_client.h"
#include "tcp_relay.h"
#include "udp_relay.h"

namespace evenkeel::proxy {

Frontend::Frontend(Worker& worker, const Listener& listener)
    : worker_(worker), drain_timer_(worker.loop(), event::Callback::to<&Frontend::disconnect_all>(this)) {
    if (listener.settings.protocol != config::Protocol::udp) {
        acceptor_ = std::make_unique<net::Acceptor>(
            worker.loop(), listener.socket, worker.limit(),
            [this](Fd client, const IpAddress& peer) { admit(std::move(client), peer); });
    } else if (listener.settings.listen.port % listener.connections->size() == worker.index()) {
        // All of a flow's datagrams must reach one worker.
        udp_ = std::make_unique<UdpRelay>(*this, listener.socket);
    }
}

Frontend::~Frontend() {
    disconnect_all();
}

bool Frontend::can_become(const Listener& listener) const {
    return listener.socket == listener_.socket && listener.settings.protocol == settings().protocol;
}

void Frontend::update(const Listener& listener, const Pools& pools) {
    listener_ = listener;
    const std::optional<std::string>& upstream = settings().upstream;
    pool_ = upstream ? pools.at(*upstream) : nullptr;
    route_pools_.clear();
    for (const config::Route& route : settings().routes) route_pools_.push_back(pools.at(route.upstream));
}

void Frontend::drain(Duration timeout) {
    if (acceptor_) acceptor_->accept_queued();
    if (udp_) udp_->stop_receiving();
    acceptor_.reset();
    listener_.socket.reset();
    clients_.for_each([](Client& client) { client.wind_down(); });
    drain_timer_.expire_in(timeout);
}

void Frontend::admit(Fd socket, const IpAddress& peer) {
    connection_stats().opened.add();
    net::Transport transport{std::move(socket), &connection_stats().bytes};
    if (!Greeter::is_needed(settings())) {
        serve(std::move(transport), peer, {});
        return;
    }
    auto* greeter = new Greeter(*this, peer);
    enrol(*greeter);
    greeter->start(std::move(transport));
}

Client& Frontend::serve(net::Transport transport, const IpAddress& peer, std::string_view server_name) {
    if (settings().protocol == config::Protocol::http) return serve_http(*this, std::move(transport), peer);

    std::size_t index = 0;
    while (index < route_pools_.size() && !route::matches_any(settings().routes[index].sni, server_name))
        ++index;
    const std::shared_ptr<upstream::Pool>& pool = index < route_pools_.size() ? route_pools_[index] : pool_;
    if (!pool) complain_of(peer, "no route is for the server name " + excerpt(server_name, 100));
    auto* relay = new TcpRelay(*this);
    enrol(*relay);
    relay->start(std::move(transport), pool);
    return *relay;
}

void Frontend::replace(Client& client, Client& successor) {
    client.unlink();
    worker_.loop().dispose(std::unique_ptr<Client>(&client));
    if (!listener_.socket && successor.is_linked()) successor.wind_down();
}

void Frontend::dismiss(Client& client) {
    client.unlink();
    connection_stats().closed.add();
    worker_.limit().release();
    worker_.loop().dispose(std::unique_ptr<Client>(&client));
}

void Frontend::complain_of(const IpAddress& client, std::string_view problem) const {
    static log::Throttle throttle;
    const log::Level level = throttle.allows(worker_.loop().now()) ? log::Level::warn : log::Level::debug;
    log::at(level, "listener={} client={} was turned away: {}", settings().name, client.to_string(), problem);
}

void Frontend::disconnect_all() {
    clients_.for_each([](Client& client) { client.disconnect(); });
}

}  // namespace evenkeel::proxy
