#pragma once

#include <optional>

#include "downstream.h"
#include "forwarded_request.h"
#include "progress.h"

namespace evenkeel::proxy {

/// What an exchange shares with its attempts.
struct RequestContext {
    struct GrpcCall {
        Duration deadline = {};
        Duration overdue_at =
            Duration::max();  ///< The running time from which the deadline may end the call.
    };

    /// Reset for each request.
    struct State {
        Progress progress = {};
        std::optional<Duration> response_timeout = {};  ///< The route's.
        std::optional<GrpcCall> grpc = {};
        bool authenticates_connection =
            false;  ///< With NTLM or Negotiate, now or earlier on this connection.
        int resends = 0;
        int crowdings_out = 0;
        bool client_has_stalled = false;
        bool client_is_behind = false;
    };

    /// Whether the request may be sent again after it has reached a backend.
    bool is_repeatable() const {
        return (request.is_idempotent() || upstream().retry.non_idempotent) && request.fits_replay_buffer();
    }

    const config::Upstream& upstream() const { return selector.pool().settings(); }

    // These belong to the client's connection, and outlast the request.
    const config::Listener* listener = nullptr;
    const IpAddress* peer = nullptr;
    std::unique_ptr<PrivateConnections>* private_connections = nullptr;

    http::ClientStream* client = nullptr;
    ForwardedRequest request;
    upstream::Selector selector;
    State state;
};

}  // namespace evenkeel::proxy
