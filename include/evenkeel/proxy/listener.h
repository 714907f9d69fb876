#pragma once

#include <memory>

#include "evenkeel/config/config.h"
#include "evenkeel/net/connection.h"
#include "evenkeel/net/listen_socket.h"
#include "evenkeel/stats/counters.h"

namespace evenkeel::proxy {

struct ConnectionStats {
    stats::Counter opened;
    stats::Counter closed;
    net::ByteCounters bytes;
};

struct RequestStats {
    stats::StatusCounters statuses;
    stats::Histogram durations;
};

/// A listener as one reload left it. It never changes; its socket and figures pass on to the next.
struct Listener {
    config::Listener settings;
    net::SharedSocket socket;
    std::shared_ptr<stats::PerWorker<ConnectionStats>>
        connections;  ///< The same for as long as the socket is.
    std::shared_ptr<stats::PerWorker<RequestStats>> requests;
    std::shared_ptr<const tls::ServerContext> tls_context = nullptr;
};

}  // namespace evenkeel::proxy
