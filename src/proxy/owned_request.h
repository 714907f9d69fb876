#pragma once

#include <string>

#include "evenkeel/base/non_movable.h"
#include "evenkeel/http/stream.h"
#include "evenkeel/route/variables.h"

namespace evenkeel::proxy {

/// A head whose views are of its own bytes. The original's may point anywhere.
class OwnedHead : NonMovable {
public:
    explicit OwnedHead(const http::RequestHead& head);

    const http::RequestHead& get() const { return head_; }

private:
    std::string bytes_;
    http::RequestHead head_;
};

/// A request that outlasts the call in which it came, but not its client's connection. Its route is not kept
/// alive.
class OwnedRequest {
public:
    OwnedRequest(const route::Variables& request, const http::RequestHead& head)
        : head_(head),
          client_(request.client),
          id_(request.request_id),
          variables_{head_.get(), client_, request.tls, request.is_from_trusted_proxy, id_, request.route} {}

    const route::Variables& get() const { return variables_; }

private:
    OwnedHead head_;
    IpAddress client_;
    std::string id_;
    route::Variables variables_;
};

}  // namespace evenkeel::proxy
