#include "frontend.h"

#include "connection_balancer.h"
#include "evenkeel/base/text.h"
#include "handshaker.h"
#include "http_client.h"
#include "tcp_relay.h"
#include "udp_relay.h"

namespace evenkeel::proxy {

void begin_selection(upstream::Selector& selector, std::shared_ptr<upstream::Pool> pool,
                     const IpAddress& client) {
    const upstream::Affinity affinity{pool->algorithm().key_of(client)};
    selector.begin(std::move(pool), affinity,
                   {health::RequestTraits::connection, health::RequestTraits::connection,
                    static_cast<std::uint32_t>(balance::hash_of(client))});
}

void note_attempt(access::Entry* entry, const upstream::Lease& lease) {
    if (entry == nullptr) return;
    const upstream::Backend& backend = *lease.member()->backend;
    entry->upstream = backend.upstream;
    entry->backend = backend.address_text;
    entry->backend_name = backend.is_named() ? backend.name : std::string_view();
    entry->backend_time.reset();
    entry->note_try(backend.address_text);
}

Frontend::Frontend(Worker& worker, const Listener& listener)
    : worker_(worker), drain_timer_(worker.loop(), event::Callback::to<&Frontend::disconnect_all>(this)) {
    if (listener.settings.protocol != config::Protocol::udp) {
        acceptor_ = std::make_unique<net::Acceptor>(
            worker.loop(), listener.socket, worker.limit(),
            [this](Fd client, const IpAddress& peer) {
                if (!connection_balancer_ ||
                    !connection_balancer_->hand_off(client, peer, *listener_.connections))
                    admit(std::move(client), peer);
            },
            &listener_.limit);
        if (const std::size_t workers = listener.connections->size(); workers > 1) {
            acceptor_->share(worker.index(), workers);
            connection_balancer_ = std::make_unique<ConnectionBalancer>(*this, workers);
        }
    } else if (listener.socket->address.host_port.port % listener.connections->size() == worker.index()) {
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
    const std::string fallback = settings().upstream.value_or("");
    splits_.clear();
    auth_targets_.clear();
    for (const config::Route& route : settings().routes) {
        if (const auto& auth = route.forward_auth)
            auth_targets_[auth->upstream] = {pools.at(auth->upstream), nullptr, stable_hash(settings().name)};
        std::vector<Split::Side> sides;
        sides.reserve(route.split.size());
        for (const auto& [name, weight] : route.split) sides.push_back({target_for(name, pools), weight});
        if (sides.empty())
            sides.push_back(
                {target_for(route.upstream.value_or(route.answers_itself() ? "" : fallback), pools)});
        splits_.emplace_back(std::move(sides));
    }
    splits_.emplace_back(std::vector<Split::Side>{{target_for(fallback, pools)}});
}

RouteTarget Frontend::target_for(const std::string& upstream, const Pools& pools) {
    const SharedRequestStats& stats = *stats_in_use_.insert(listener_.requests.at(upstream)).first;
    return {upstream.empty() ? nullptr : pools.at(upstream), &(*stats)[worker_.index()],
            stable_hash(settings().name) + splits_.size()};
}

std::pair<const config::Route*, Split&> Frontend::match_route(const route::Request& request) {
    const std::optional<std::size_t> index =
        listener_.router ? listener_.router->find(request) : std::nullopt;
    if (!index) return {nullptr, splits_.back()};
    return {&(*listener_.router)[*index], splits_[*index]};
}

void Frontend::dry_run(const route::Request& request) {
    if (const RouteTarget& target = match_route(request).second.any(); target.pool) target.pool->dry_run();
}

void Frontend::drain(Duration timeout) {
    if (acceptor_) acceptor_->accept_queued();
    if (connection_balancer_) connection_balancer_->take_back_all();
    if (udp_) udp_->stop_receiving();
    acceptor_.reset();
    listener_.socket.reset();
    clients_.for_each([](Client& client) { client.drain(); });
    drain_timer_.expire_in(timeout);
}

bool Frontend::take(Handoff& handoff) {
    Fd socket = handoff.listener == listener_.connections.get() && acceptor_ ? handoff.take() : Fd();
    if (!socket) return false;
    admit(std::move(socket), handoff.peer);
    return true;
}

void Frontend::admit(Fd socket, const IpAddress& peer) {
    connection_stats().opened.add();
    net::Transport transport{std::move(socket), &connection_stats().bytes};
    if (!Handshaker::is_needed(settings())) {
        serve(std::move(transport), peer, {});
        return;
    }
    auto* handshaker = new Handshaker(*this, peer);
    add_client(*handshaker);
    handshaker->start(std::move(transport));
}

Client& Frontend::serve(net::Transport transport, const IpAddress& peer, std::string_view server_name) {
    if (settings().protocol == config::Protocol::http) return serve_http(*this, std::move(transport), peer);

    const auto [route, split] = match_route({.host = server_name, .client = &peer});
    const RouteTarget& target = split.next();
    if (!target.pool) log_client_error(peer, "no route is for the server name " + excerpt(server_name, 100));
    const bool is_let_in = admits(settings(), peer) && (route == nullptr || admits(*route, peer));
    auto* relay = new TcpRelay(*this);
    add_client(*relay);
    relay->start(std::move(transport), peer, server_name);
    if (route != nullptr && route->name) relay->log_route(*route->name);
    if (worker_.is_rejecting()) {
        relay->close("proxy_internal_response");
    } else if (!is_let_in || !target.pool) {
        relay->close(is_let_in ? "destination_not_found" : "http_request_denied");
    } else {
        relay->send_to(target.pool);
    }
    return *relay;
}

void Frontend::replace(Client& client, Client& successor) {
    client.unlink();
    worker_.loop().dispose(std::unique_ptr<Client>(&client));
    if (!listener_.socket && successor.is_linked()) successor.drain();
}

void Frontend::remove_client(Client& client) {
    client.unlink();
    connection_stats().closed.add();
    worker_.limit().release();
    if (settings().protocol != config::Protocol::udp) listener_.limit.release();
    net::Acceptor::resume_all();
    worker_.loop().dispose(std::unique_ptr<Client>(&client));
}

void Frontend::log_client_error(const IpAddress& client, std::string_view problem) const {
    static log::Throttle throttle;
    const log::Level level = throttle.allows(worker_.loop().now()) ? log::Level::warn : log::Level::debug;
    log::at(level, "listener={} client={} was turned away: {}", settings().name, client.to_string(), problem);
}

void Frontend::disconnect_all() {
    clients_.for_each([](Client& client) { client.disconnect(); });
}

}  // namespace evenkeel::proxy
