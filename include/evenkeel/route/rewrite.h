#pragma once

#include <optional>
#include <string>

#include "evenkeel/config/listener.h"
#include "evenkeel/route/router.h"
#include "evenkeel/route/variables.h"

/// Changes of a request's target, and the ways round a protected route that they and odd spellings could
/// open. All of these need a request that has matched a route, except where it says otherwise.
namespace evenkeel::route {

/// The target after the route's `rewrite` or `strip_prefix`. Nothing if the client's text would make it
/// climb.
std::optional<std::string> new_target(const Variables& request);

/// Whether the client's text has steered `target` to what another route would keep from this request.
bool steers_into_protected(const Router& router, const config::Listener& listener, const Variables& request,
                           std::string_view target);

/// Whether a backend could read the path as one that needs another login, or that this client may not use.
/// The request may have no route.
bool may_dodge_protection(const Router& router, const Variables& request);

}  // namespace evenkeel::route
