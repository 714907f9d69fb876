#pragma once

#include "downstream.h"
#include "route_match.h"

namespace evenkeel::proxy {

class Exchange;

/// The ways in which a request leaves `dispatch`, or an `AuthGate`.
struct Responder {
    void reply(const http::Reply& reply) const;
    /// Passes on another server's response, unless `intercept_errors` replaces it.
    void relay(const http::Reply& reply) const;

    /// Counts the request against the rate limit, and answers it if it is over that.
    bool is_over(const config::Access& access) const;

    /// Does what the route says with a request that may pass. Returns its exchange, if it gets one.
    Exchange* serve(const Split::Choice& choice, std::span<const http::Field> identity = {}) const;

    /// Puts the fields of `access_headers` in the log's entry.
    void log_headers() const;

    Downstream& downstream;
    http::ClientStream& stream;
    const route::Variables& request;
    const route::Router* router = nullptr;  ///< That of the request's route.
};

}  // namespace evenkeel::proxy
