#pragma once

#include <map>
#include <memory>

#include "evenkeel/config/listener.h"
#include "evenkeel/net/acceptor.h"
#include "evenkeel/net/connection.h"
#include "evenkeel/net/listen_socket.h"
#include "evenkeel/route/http_challenges.h"
#include "evenkeel/route/rate_table.h"
#include "evenkeel/route/router.h"
#include "evenkeel/stats/counters.h"

namespace evenkeel::proxy {

struct ConnectionStats {
    stats::Counter opened;
    stats::Counter closed;
    net::ByteCounters bytes;
};

using SharedRequestStats = std::shared_ptr<stats::PerWorker<stats::RequestStats>>;

/// One address of a listener, as one reload left it. It never changes; its socket and figures pass on to the
/// next. A listener's addresses are next to each other in a snapshot, and share all from `requests` to
/// `tls_context`.
struct Listener {
    config::Listener settings;
    net::SharedSocket socket;
    /// The same for as long as the socket is.
    std::shared_ptr<stats::PerWorker<ConnectionStats>> connections;
    std::map<std::string, SharedRequestStats> requests;  ///< By upstream; under "" those that have none.
    std::shared_ptr<const route::Router> router = nullptr;
    std::shared_ptr<route::RateTable> rates = nullptr;
    std::shared_ptr<const route::HttpChallenges> challenges = nullptr;
    std::shared_ptr<const tls::ServerContext> tls_context = nullptr;
    net::ListenerLimit limit = {};
    bool is_first_address = true;
};

}  // namespace evenkeel::proxy
