#pragma once

#include <list>
#include <memory>
#include <string>
#include <utility>

#include "evenkeel/base/list.h"
#include "evenkeel/event/timer.h"
#include "evenkeel/http/connection_pool.h"
#include "evenkeel/upstream/upstream.h"

namespace evenkeel::upstream {

class Lease;

/// A backend as one worker sees it. Leases keep it alive after it has left its pool.
class Member {
public:
    static constexpr int no_limit = INT32_MAX;

    Member(event::Loop& loop, std::shared_ptr<Backend> shared)
        : backend(std::move(shared)), drain_timer_(loop, event::Callback::to<&Member::revoke_leases>(this)) {}

    void update(const Upstream& upstream, const Entry& entry);

    /// The backend has left its pool. Requests in flight get `drain_timeout` to finish, or any time if there
    /// is none. A second call keeps the first deadline, or cancels it.
    void retire(std::optional<Duration> drain_timeout);
    bool is_retired() const { return is_retired_; }

    void revoke_leases();

    bool has_room() const { return max_connections == no_limit || backend->in_flight < max_connections; }
    /// Counts one more request in flight, unless another worker has just taken the last slot.
    [[nodiscard]] bool acquire_slot();
    void force_slot() { load_ = ++backend->in_flight; }
    void release_slot() { load_ = --backend->in_flight; }

    /// All workers' requests in flight, as of this worker's last change to them in the turn that began at
    /// `turn`, or else its first look. Each look at the count can take its cache line from another core.
    int load(TimePoint turn) {
        if (std::exchange(load_seen_at_, turn) != turn)
            load_ = backend->in_flight.load(std::memory_order_relaxed);
        return load_;
    }

    /// Whether a request that cannot be repeated should avoid a connection that has been idle for that long.
    /// If the server closed the idle connection just then, the request would be lost.
    bool should_avoid_reuse(Duration idle_for, bool is_clients_first, TimePoint now) const;

    const config::Backend& settings() const { return settings_; }
    const std::string& default_host() const { return default_host_; }
    bool uses_tls() const { return usual_.tls != nullptr; }

    /// Under `server_name = "{host}"`, the name to ask for on behalf of a request for `host`. Otherwise
    /// empty.
    std::string server_name_for(std::string_view host) const;
    http::ConnectionPool& connections(const std::string& server_name) {
        return server_name.empty() ? usual_.connections : site(server_name).connections;
    }
    void close_idle_connections();

    /// How to connect to the backend on behalf of `client`.
    net::Destination destination_for(const net::Connection& client, const IpAddress& peer,
                                     const std::string& server_name);
    /// Goes up when a reload changes how to connect. Connections of an older generation are not used again.
    std::uint32_t generation() const { return generation_; }

    const std::shared_ptr<Backend> backend;
    List<Lease> leases;
    /// Failures and rejections, among this worker's requests that were not tied to the backend.
    int bad_answers_in_a_row = 0;
    // As of the pool's last `refresh`.
    bool was_available = true;
    bool was_out = false;  ///< Down or ejected.
    bool was_ready = true;
    bool was_barred = false;
    bool is_standby = false;  ///< It serves only while the others cannot.
    int max_connections = no_limit;

private:
    /// Connections and TLS sessions are good for one server name only.
    struct Site {
        std::shared_ptr<tls::Client> tls;
        http::ConnectionPool connections;
    };

    Site& site(const std::string& server_name);

    Site usual_;
    std::list<Site> named_by_request_;  ///< The one used last is first.
    config::Backend settings_;
    std::string default_host_;
    Duration keepalive_{};
    config::HttpVersion protocol_{};
    config::ProxyProtocol proxy_protocol_{};
    std::uint32_t generation_ = 0;
    int load_ = 0;
    TimePoint load_seen_at_ = TimePoint::min();
    event::Timer drain_timer_;
    bool is_retired_ = false;
    bool is_named_by_request_ = false;
};

}  // namespace evenkeel::upstream
