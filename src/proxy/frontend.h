#pragma once

#include <memory>

#include "evenkeel/proxy/worker.h"

namespace evenkeel::proxy {

/// A backend that hangs up on a client that has kept it waiting this long is not at fault.
inline constexpr Duration client_stall = 500ms;

/// A client's connection, of any protocol. It owns itself until it calls `Frontend::dismiss`.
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
    Frontend(Worker& worker, net::SharedSocket socket);
    ~Frontend();

    bool can_become(const Listener& listener) const;
    void update(const Listener& listener, std::shared_ptr<upstream::Pool> pool);

    /// Stops accepting. Clients that have not finished after `timeout` are cut.
    void drain(Duration timeout);
    bool has_clients() const { return !clients_.empty(); }

    void dismiss(Client& client);

    Worker& worker() const { return worker_; }
    const config::Listener& settings() const { return listener_.settings; }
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
    std::unique_ptr<net::Acceptor> acceptor_;
    List<Client> clients_;
    event::Timer drain_timer_;
};

}  // namespace evenkeel::proxy
