#pragma once

#include <array>

#include "attempt_rules.h"
#include "evenkeel/http/stream.h"

/// The responses that we give when no backend's will do.
namespace evenkeel::proxy::replies {

inline constexpr http::Reply no_route{404, "Not Found: no upstream serves this request\n",
                                      "destination_not_found"};
inline constexpr http::Reply ambiguous_path{400, "Bad Request: a backend could take this path for another\n",
                                            "http_request_error"};
inline constexpr http::Reply protected_path{403, "Forbidden: this path leads to one that is protected\n",
                                            "http_request_denied"};
inline constexpr http::Reply body_too_large{413, "Content Too Large: the body is over max_body_bytes\n",
                                            "http_request_error"};
inline constexpr http::Reply no_backend{502, "Bad Gateway: no backend is available\n",
                                        "destination_unavailable"};
inline constexpr http::Reply no_upgrade{
    502, "Bad Gateway: an upgrade or CONNECT needs HTTP/1 on both sides\n", "http_upgrade_failed"};
inline constexpr http::Reply queue_full{
    503, "Service Unavailable: too many requests are waiting for a backend\n", "connection_limit_reached"};
inline constexpr http::Reply queue_timeout{503, "Service Unavailable: no backend had room in time\n",
                                           "connection_limit_reached"};
inline constexpr std::array retry_soon{http::Field{"Retry-After", "1"}};
inline constexpr http::Reply overloaded{.status = 503,
                                        .body = "Service Unavailable: the backends are overloaded\n",
                                        .proxy_error = "connection_limit_reached",
                                        .fields = retry_soon};
inline constexpr http::Reply no_verdict{503, "Service Unavailable: no backend has passed a probe yet\n",
                                        "destination_unavailable"};

const http::Reply& to_error(AttemptError error, const net::Fault& fault);

}  // namespace evenkeel::proxy::replies
