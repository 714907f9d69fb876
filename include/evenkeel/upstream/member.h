#pragma once

#include <memory>
#include <string>

#include "evenkeel/base/list.h"
#include "evenkeel/event/timer.h"
#include "evenkeel/http/connection_pool.h"
#include "evenkeel/upstream/upstream.h"

namespace evenkeel::upstream {

class Lease;

/// A backend as one worker sees it. Leases keep it alive after it has left its pool.
class Member {
public:
    Member(event::Loop& loop, std::shared_ptr<Backend> shared)
        : backend(std::move(shared)), drain_timer_(loop, event::Callback::to<&Member::cut_leases>(this)) {}

    void update(const Upstream& upstream, const config::Backend& configured);

    /// It was removed from the config: what is in flight gets `drain_timeout` to finish.
    void retire(Duration drain_timeout);
    bool is_retired() const { return is_retired_; }

    void cut_leases();

    const config::Backend& settings() const { return settings_; }
    const std::string& default_host() const { return default_host_; }
    /// Null for plaintext. A reload that changes the TLS identity makes a new one.
    const std::shared_ptr<tls::Client>& tls() const { return tls_; }

    const std::shared_ptr<Backend> backend;
    http::ConnectionPool idle_connections;
    List<Lease> leases;
    bool was_healthy = true;  ///< When its pool last looked.

private:
    config::Backend settings_;
    std::string default_host_;
    std::shared_ptr<tls::Client> tls_;
    event::Timer drain_timer_;
    bool is_retired_ = false;
};

}  // namespace evenkeel::upstream
