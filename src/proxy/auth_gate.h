#pragma once

#include <optional>

#include "owned_request.h"
#include "responder.h"

namespace evenkeel::proxy {

/// Holds a request, with the route that it has matched, until a subclass has decided on it. The client is
/// paused, so only what was on its way is buffered. The gate owns itself until it is done.
class AuthGate : public event::Disposable, http::ClientEvents {
protected:
    /// `head` takes the place of the request's.
    AuthGate(const Responder& responder, const Split::Choice& choice, const http::RequestHead& head);

    /// Each of these two is the last call. `identity` is added to the request, which may then have a rate
    /// limit to meet.
    void pass(std::span<const http::Field> identity = {}, bool is_rate_limited = false);
    /// The caller must reply through the result at once.
    Responder refuse();

    /// The client has gone. Nothing more may be called.
    virtual void cancel() = 0;

    const route::Variables& request() const { return request_.get(); }
    event::Loop& loop() const { return downstream_.frontend.worker().loop(); }

private:
    void on_request_body(std::string_view data) override { body_.append(data); }
    void on_request_end(http::Trailers trailers) override;
    void on_client_drained() override {}
    void on_client_gone() override;

    void dispose() { loop().dispose(std::unique_ptr<AuthGate>(this)); }

    Downstream& downstream_;
    http::ClientStream& stream_;
    std::shared_ptr<const route::Router> router_;
    OwnedRequest request_;
    RouteTarget target_;
    std::string cookie_;
    Split::Choice choice_;
    Buffer body_;
    std::optional<OwnedHead> trailers_;  ///< Once the body has ended.
};

}  // namespace evenkeel::proxy
