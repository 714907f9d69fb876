#pragma once

#include "responder.h"

namespace evenkeel::proxy {

/// Serves the request if its password is right, and refuses it if not. A login that is new has to wait for
/// its hash.
void check_password(const config::BasicAuth& settings, const Responder& responder,
                    const Split::Choice& choice);

}  // namespace evenkeel::proxy
