#pragma once

#include "evenkeel/config/route.h"
#include "split.h"

namespace evenkeel::proxy {

/// What routing has made of a request.
struct RouteMatch {
    const Split::Choice& choice;
    const config::Route* route;  ///< Null if none matched.
    const IpAddress& client;
};

}  // namespace evenkeel::proxy
