#pragma once

#include <memory>
#include <vector>

#include "evenkeel/proxy/worker.h"

namespace evenkeel::proxy {

class UdpRelay;

/// A backend that hangs up on a client that has kept it waiting this long is not at fault.
inline constexpr Duration client_stall = 500ms;

/// A client's connection, of any protocol. It owns itself until it calls `Frontend::dismiss` or `replace`.
class Client : public Link<Client>, public event::Disposable {
public:
    /// Asks it to finish at the next good moment.
    virtual void wind_down() {}
    virtual void disconnect() = 0;
};

/// A listener as one worker sees it, with its clients. Reloads update it in place, so the next request
/// on an old connection uses the new settings.
class Frontend : Pinned {
public:
    Frontend(Worker& worker, const Listener& listener);
    ~Frontend();

    bool can_become(const Listener& listener) const;
    void update(const Listener& listener, const Pools& pools);

    /// Stops accepting. Clients that have not finished after `timeout` are cut.
    void drain(Duration timeout);
    bool has_clients() const { return !clients_.empty(); }

    /// Makes the client for a connection that is past its greeting.
    Client& serve(net::Transport transport, const IpAddress& peer, std::string_view server_name);

    void enrol(Client& client) { clients_.push_back(client); }
    /// `successor` has taken over the connection of `client`.
    void replace(Client& client, Client& successor);
    void dismiss(Client& client);
    void disconnect_oldest() { clients_.front().disconnect(); }

    /// Logs why a client lost its connection, at a bounded rate.
    void complain_of(const IpAddress& client, std::string_view problem) const;

    Worker& worker() const { return worker_; }
    const config::Listener& settings() const { return listener_.settings; }
    const std::shared_ptr<const tls::ServerContext>& tls_context() const { return listener_.tls_context; }
    /// Null if the listener has no upstream.
    const std::shared_ptr<upstream::Pool>& pool() const { return pool_; }
    RequestStats& request_stats() const { return (*listener_.requests)[worker_.index()]; }
    ConnectionStats& connection_stats() const { return (*listener_.connections)[worker_.index()]; }

private:
    void admit(Fd socket, const IpAddress& peer);
    void disconnect_all();

    Worker& worker_;
    Listener listener_;
    std::shared_ptr<upstream::Pool> pool_;
    std::vector<std::shared_ptr<upstream::Pool>> route_pools_;
    std::unique_ptr<net::Acceptor> acceptor_;
    std::unique_ptr<UdpRelay> udp_;
    List<Client> clients_;
    event::Timer drain_timer_;
};

}  // namespace evenkeel::proxy
