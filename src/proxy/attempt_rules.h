#pragma once

#include <cstdint>

#include "evenkeel/config/upstream.h"
#include "evenkeel/upstream/selector.h"
#include "progress.h"

/// Whose fault it is when an attempt goes wrong, and whether the request is tried again. These functions are
/// pure. docs/forwarding.md and docs/health.md explain the rules.
namespace evenkeel::proxy {

/// What has gone wrong with an attempt.
enum class AttemptError : std::uint8_t {
    connect_failed,
    connect_timeout,
    stale_connection,  ///< A reused connection had been closed, or an HTTP/2 backend has refused the stream.
    crowded_out,       ///< Other streams have used up the HTTP/2 connection.
    closed,            ///< The connection has ended before the response did.
    stream_reset,      ///< An HTTP/2 backend has reset the stream with an error.
    cancelled,         ///< The backend or the client has called the request off, which either may do.
    request_head_too_large,
    response_head_too_large,
    malformed,
    status,       ///< The response has a status that the upstream's settings single out.
    grpc_status,  ///< One of `fail_grpc_statuses`.
    upload_timeout,
    response_timeout,
    stream_timeout,  ///< Nothing has moved since the response head for `tunnel_timeout`.
    revoked,         ///< The backend has been taken out of service.
    backend_hung,    ///< The backend's probes time out.
};

/// What is known of the request and the attempt when the error happens.
struct Facts {
    Progress progress = {};

    // Of the request.
    bool is_grpc = false;
    bool is_past_deadline = false;  ///< Of a gRPC call.
    bool is_buffered = true;        ///< We still hold all of the request that has arrived.
    bool is_repeatable = true;      ///< By its method and size.
    int resends = 0;                ///< After `stale_connection`.
    int crowdings_out = 0;

    // Of the client.
    bool client_has_stalled = false;       ///< At some time it has kept the backend waiting.
    bool client_chose_wrong_name = false;  ///< The backend has no certificate for the request's host.
    bool client_is_behind = false;         ///< It has yet to read what we have sent.

    // Of the attempt.
    bool is_connected = true;
    bool has_sent = true;  ///< Some of the request may have reached the backend.
    bool connection_was_blamed =
        false;  ///< Another stream of its HTTP/2 connection has reported this failure.
    bool backend_is_in_service = true;
    bool has_length = false;  ///< The response has a Content-Length.
    int status = 0;
};

enum class Blame : std::uint8_t {
    none,    ///< The attempt can still count as a success.
    client,  ///< The attempt counts as neither a success nor a failure.
    backend,
    silence,   ///< The backend's, if such requests are usually answered within the timeout.
    deadline,  ///< The backend's, if such calls are usually answered within their deadline.
};

Blame blame_for(AttemptError error, const Facts& facts);

struct RetryDecision {
    enum class Target : std::uint8_t { none, same_backend, other_backend };

    Target target = Target::none;
    upstream::Budget budget = upstream::Budget::exempt;
    upstream::Recall recall = upstream::Recall::allowed;
    bool may_queue = false;  ///< If no other backend has room.

    bool operator==(const RetryDecision&) const = default;
};

RetryDecision decide_retry(AttemptError error, const Facts& facts, const config::Upstream& settings);

}  // namespace evenkeel::proxy
