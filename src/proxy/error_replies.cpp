#include "error_replies.h"

#include <cerrno>

namespace evenkeel::proxy::replies {
namespace {

constexpr http::Reply refused{502, "Bad Gateway: the backend refused the connection\n", "connection_refused"};
constexpr http::Reply unreachable{502, "Bad Gateway: the backend cannot be reached\n",
                                  "destination_unavailable"};
constexpr http::Reply short_of_resources{502, "Bad Gateway: out of connections\n", "proxy_internal_error"};
constexpr http::Reply terminated{502, "Bad Gateway: the backend closed the connection\n",
                                 "connection_terminated"};
constexpr http::Reply malformed{502, "Bad Gateway: the backend's response is malformed\n",
                                "http_protocol_error"};
constexpr http::Reply too_large{502, "Bad Gateway: the backend's response head is too large\n",
                                "http_response_header_section_size"};
constexpr http::Reply bad_certificate{502, "Bad Gateway: the backend's certificate was refused\n",
                                      "tls_certificate_error"};
constexpr http::Reply tls_failed{502, "Bad Gateway: TLS with the backend failed\n", "tls_protocol_error"};
constexpr http::Reply removed{502, "Bad Gateway: the backend was taken out of service\n",
                              "destination_unavailable"};
constexpr http::Reply head_refused{
    431, "Request Header Fields Too Large: the backend takes no head of that size\n", "http_request_error"};
constexpr http::Reply slow_connect{504, "Gateway Timeout: the backend did not accept\n",
                                   "connection_timeout"};
constexpr http::Reply slow_response{504, "Gateway Timeout: the backend did not answer\n",
                                    "http_response_timeout"};
constexpr http::Reply slow_upload{408, "Request Timeout: the body took too long\n", "http_request_error"};

const http::Reply& to_connect_error(const net::Fault& fault) {
    if (fault.tls != net::Fault::Tls::none)
        return fault.tls == net::Fault::Tls::certificate ? bad_certificate : tls_failed;
    if (fault.is_local_shortage()) return short_of_resources;
    return fault.error == ECONNREFUSED ? refused : unreachable;
}

}  // namespace

const http::Reply& to_error(AttemptError error, const net::Fault& fault) {
    switch (error) {
        case AttemptError::connect_failed: return to_connect_error(fault);
        case AttemptError::connect_timeout: return slow_connect;
        case AttemptError::closed: return fault.tls == net::Fault::Tls::none ? terminated : tls_failed;
        case AttemptError::request_head_too_large: return head_refused;
        case AttemptError::response_head_too_large: return too_large;
        case AttemptError::malformed: return malformed;
        case AttemptError::upload_timeout: return slow_upload;
        case AttemptError::response_timeout: return slow_response;
        case AttemptError::revoked: return removed;
        default: return terminated;
    }
}

}  // namespace evenkeel::proxy::replies
