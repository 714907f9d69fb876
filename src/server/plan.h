#pragma once

#include <vector>

#include "evenkeel/acme/service.h"
#include "evenkeel/config/config.h"
#include "evenkeel/discovery/source.h"
#include "evenkeel/proxy/worker.h"

namespace evenkeel::server {

/// A config together with the sockets that it needs. Making one changes nothing that is running, which
/// is what makes a reload all or nothing.
struct Plan {
    config::Config config;
    std::vector<net::SharedSocket> listener_sockets;  ///< In the order of the listeners and their addresses.
    net::SharedSocket admin_socket;

    /// Shares the sockets that are `ours` already, and binds the rest.
    static Result<Plan> prepare(config::Config config, const std::vector<net::SharedSocket>& ours);

    std::vector<net::SharedSocket> sockets() const;

    /// Backends and counters that `previous` has too are carried over.
    proxy::Snapshot snapshot(const proxy::Snapshot& previous, const upstream::Overrides& overrides,
                             const discovery::Source& sources, std::size_t workers,
                             const std::shared_ptr<const tls::TicketKeys>& ticket_keys,
                             const acme::Shared& acme) const;
};

}  // namespace evenkeel::server
