#pragma once

#include "evenkeel/base/non_movable.h"
#include "evenkeel/http/stream.h"

namespace evenkeel::upstream {
struct Backend;
}

namespace evenkeel::proxy {

/// One stage on a response's way to the client. Each function passes its argument on to the next stage, and a
/// filter overrides those that it has a use for. A filter may pass on something else, more or less, but the
/// next stage must get either a head, any body and an end, or one `reply`.
class ResponseFilter : NonMovable {
public:
    virtual ~ResponseFilter() = default;

    /// The filter may change `head`. Fields that it adds must last until this call returns.
    virtual void send_head(http::ResponseHead& head, const upstream::Backend& source) {
        next_->send_head(head, source);
    }
    virtual void send_body(std::string_view data) { next_->send_body(data); }
    virtual void send_end(http::Trailers trailers) { next_->send_end(trailers); }
    /// A response that Evenkeel makes itself.
    virtual void reply(const http::Reply& reply) { next_->reply(reply); }

    /// Whether `send_body` must see this response's body, which then cannot be spliced. Asked after the head.
    virtual bool needs_body() const { return false; }

private:
    friend class ResponseFilters;

    ResponseFilter* next_ = nullptr;
};

}  // namespace evenkeel::proxy
