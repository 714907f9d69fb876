#include "frontend.h"

#include "http_client.h"
#include "tcp_relay.h"

namespace evenkeel::proxy {

Frontend::Frontend(Worker& worker, net::SharedSocket socket)
    : worker_(worker), drain_timer_(worker.loop(), event::Callback::to<&Frontend::disconnect_all>(this)) {
    acceptor_ = std::make_unique<net::Acceptor>(
        worker.loop(), std::move(socket), worker.limit(),
        [this](Fd client, const IpAddress& peer) { admit(std::move(client), peer); });
}

Frontend::~Frontend() {
    disconnect_all();
}

bool Frontend::can_become(const Listener& listener) const {
    return listener.socket == listener_.socket && listener.settings.protocol == settings().protocol;
}

void Frontend::update(const Listener& listener, std::shared_ptr<upstream::Pool> pool) {
    listener_ = listener;
    pool_ = std::move(pool);
}

void Frontend::drain(Duration timeout) {
    acceptor_->accept_queued();
    acceptor_.reset();
    listener_.socket.reset();
    clients_.for_each([](Client& client) { client.wind_down(); });
    drain_timer_.expire_in(timeout);
}

void Frontend::admit(Fd socket, const IpAddress& peer) {
    connection_stats().opened.add();
    if (settings().protocol == config::Protocol::http) {
        auto* client = new HttpClient(*this, peer);
        clients_.push_back(*client);
        client->start(std::move(socket), &connection_stats().bytes);
    } else {
        auto* relay = new TcpRelay(*this);
        clients_.push_back(*relay);
        relay->start(std::move(socket));
    }
}

void Frontend::dismiss(Client& client) {
    client.unlink();
    connection_stats().closed.add();
    worker_.limit().release();
    worker_.loop().dispose(std::unique_ptr<Client>(&client));
}

void Frontend::disconnect_all() {
    clients_.for_each([](Client& client) { client.disconnect(); });
}

}  // namespace evenkeel::proxy
