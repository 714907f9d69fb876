#pragma once

#include "evenkeel/base/non_movable.h"
#include "evenkeel/http/stream.h"

namespace evenkeel::upstream {
struct Backend;
}

namespace evenkeel::proxy {

/// Is told when a filter is no longer behind. It may end the filter's life.
class FilterEvents {
public:
    virtual void on_filter_caught_up() = 0;

protected:
    ~FilterEvents() = default;
};

/// One stage on a response's way to the client. A filter overrides the functions that it has a use for, and
/// calls these base versions to pass something on to the next stage. It must pass on one head and one end,
/// but may change, hold back, drop or add body bytes between them.
class ResponseFilter : NonMovable {
public:
    virtual ~ResponseFilter() = default;

    /// The filter may change `head`. Fields that it adds must last until this call returns.
    virtual void send_head(http::ResponseHead& head, const upstream::Backend& source) {
        next_->send_head(head, source);
    }
    virtual void send_body(std::string_view data) { next_->send_body(data); }
    virtual void send_end(http::Trailers trailers) { next_->send_end(trailers); }
    /// Changes a response that Evenkeel makes itself. What the reply then refers to must last as long as the
    /// filter.
    virtual void edit_reply(http::Reply& /*reply*/) {}

    /// Whether `send_body` must see this response's body, which then cannot be spliced. Asked after the head.
    virtual bool needs_body() const { return false; }

    /// Whether it holds some of the response, which it passes on in a later turn of the loop. The backend is
    /// paused meanwhile.
    virtual bool is_behind() const { return false; }

private:
    friend class ResponseFilters;

    ResponseFilter* next_ = nullptr;
};

}  // namespace evenkeel::proxy
