#pragma once

#include "responder.h"

namespace evenkeel::proxy {

/// Whether the route's rate limit counts by a header that only the authentication server may give.
bool limits_by_identity(const config::Route& route);

/// Asks the route's authentication server, and then serves or refuses the request.
void ask_server(const config::ForwardAuth& settings, const Responder& responder, const Split::Choice& choice);

}  // namespace evenkeel::proxy
