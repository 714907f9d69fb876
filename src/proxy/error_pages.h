#pragma once

#include <optional>

#include "evenkeel/config/listener.h"
#include "owned_request.h"

namespace evenkeel::proxy {

/// The pages that stand in for one request's errors. They stay as they are through a reload.
class ErrorPages {
public:
    /// Null for gRPC-Web, whose clients expect its own kind of error.
    static std::unique_ptr<ErrorPages> of(const config::Listener& listener, const route::Variables& request);

    /// Whether a backend's response of that status is to be replaced.
    bool intercepts(int status) const { return intercepts_ && find(status) != nullptr; }

    /// Gives `reply` its page, if there is one. The reply then refers to this object.
    void apply(http::Reply& reply);

private:
    const config::ErrorPage* find(int status) const;

    Shared<config::ErrorPages> of_route_;
    Shared<config::ErrorPages> of_listener_;
    bool intercepts_ = false;
    std::optional<OwnedRequest> request_;  ///< If a page has placeholders.
    std::string body_;
    std::vector<http::Field> fields_;
};

}  // namespace evenkeel::proxy
