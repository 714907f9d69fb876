#pragma once

#include <memory>
#include <set>
#include <vector>

#include "evenkeel/proxy/worker.h"
#include "evenkeel/upstream/lease.h"
#include "split.h"

namespace evenkeel::proxy {

class ConnectionBalancer;
class UdpRelay;

/// A backend that hangs up on a client that has kept it waiting this long is not at fault.
inline constexpr Duration client_stall = 500ms;

/// A client's connection, of any protocol. It owns itself until it calls `Frontend::remove_client` or
/// `replace`.
class Client : public Link<Client>, public event::Disposable {
public:
    /// Asks the client to finish at the next safe point, such as the end of a request.
    virtual void drain() {}
    virtual void disconnect() = 0;
};

/// For a TCP connection or a UDP flow, of which nothing is known but the client's address.
void begin_selection(upstream::Selector& selector, std::shared_ptr<upstream::Pool> pool,
                     const IpAddress& client);

/// For the access log: `lease` has moved to another backend.
void note_attempt(access::Entry* entry, const upstream::Lease& lease);

/// A listener as one worker sees it, with its clients. Reloads update it in place, so the next request
/// on an old connection uses the new settings.
class Frontend : NonMovable {
public:
    Frontend(Worker& worker, const Listener& listener);
    ~Frontend();

    bool can_become(const Listener& listener) const;
    void update(const Listener& listener, const Pools& pools);

    /// Stops accepting. Clients that have not finished after `timeout` are cut.
    void drain(Duration timeout);
    bool has_clients() const { return !clients_.empty(); }

    /// The route, if any matches, and where it leads. Both last until the next reload.
    std::pair<const config::Route*, Split&> match_route(const route::Request& request);
    /// Matches a route and chooses a backend, but sends nothing.
    void dry_run(const route::Request& request);

    /// Zero if `access` has no rate limit, or that lets the client pass. Otherwise how long it must wait.
    Duration spend_rate(const config::Access& access, const IpAddress& client,
                        std::string_view key = {}) const {
        // A request that has waited for its login may be under a limit that a reload has removed.
        return access.rate_limit && listener_.rates
                   ? listener_.rates->spend(*access.rate_limit, client, worker_.loop().now(), key)
                   : 0s;
    }
    bool admits(const config::Access& access, const IpAddress& client) const {
        return access.admits(client) && spend_rate(access, client) == 0s;
    }

    /// False if the handoff is for another listener, or is already taken.
    bool take(Handoff& handoff);

    /// Makes the client for a connection that is past its handshake.
    Client& serve(net::Transport transport, const IpAddress& peer, std::string_view server_name);

    void add_client(Client& client) { clients_.push_back(client); }
    /// `successor` has taken over the connection of `client`.
    void replace(Client& client, Client& successor);
    void remove_client(Client& client);
    void disconnect_oldest() { clients_.front().disconnect(); }

    /// Writes `entry` to the access log, unless it is null.
    void record(std::unique_ptr<access::Entry> entry) const {
        if (entry) worker_.log_buffer().end(std::move(entry), settings().name);
    }

    /// Logs why a client lost its connection, at a bounded rate.
    void log_client_error(const IpAddress& client, std::string_view problem) const;

    Worker& worker() const { return worker_; }
    const config::Listener& settings() const { return listener_.settings; }
    const route::HttpChallenges* challenges() const { return listener_.challenges.get(); }
    const std::shared_ptr<const tls::ServerContext>& tls_context() const { return listener_.tls_context; }
    /// Null without routes. It keeps them alive.
    const std::shared_ptr<const route::Router>& router() const { return listener_.router; }
    const RouteTarget& target_of(const config::ForwardAuth& auth) const {
        return auth_targets_.at(auth.upstream);
    }
    /// For what no route matches.
    const RouteTarget& target() const { return splits_.back().any(); }
    ConnectionStats& connection_stats() const { return (*listener_.connections)[worker_.index()]; }

private:
    RouteTarget target_for(const std::string& upstream, const Pools& pools);
    void admit(Fd socket, const IpAddress& peer);
    void disconnect_all();

    Worker& worker_;
    Listener listener_;
    std::vector<Split> splits_;                        ///< One for each route, and one for the rest.
    std::map<std::string, RouteTarget> auth_targets_;  ///< By upstream.
    std::set<SharedRequestStats> stats_in_use_;        ///< A request may outlast the route that it took.
    std::unique_ptr<net::Acceptor> acceptor_;
    std::unique_ptr<ConnectionBalancer> connection_balancer_;  ///< Unless there is one worker.
    std::unique_ptr<UdpRelay> udp_;
    List<Client> clients_;
    event::Timer drain_timer_;
};

}  // namespace evenkeel::proxy
