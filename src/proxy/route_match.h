#pragma once

#include "evenkeel/http/stream.h"
#include "evenkeel/route/variables.h"
#include "split.h"

namespace evenkeel::proxy {

/// What routing has made of a request.
struct RouteMatch {
    const route::Variables& request;
    const Split::Choice& choice;
    std::string_view target = {};  ///< For the backend, if the route changes it.
    /// What the server of `forward_auth` has said of the client. A field that it has left out has no value.
    std::span<const http::Field> identity = {};
    /// It is our own question to that server, so the listener's filters are not for its answer.
    bool is_auth_check = false;
};

}  // namespace evenkeel::proxy
