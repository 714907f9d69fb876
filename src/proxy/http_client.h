#pragma once

#include "frontend.h"

namespace evenkeel::proxy {

/// Serves a client of an HTTP listener, in the version that it has asked for or turns out to speak.
Client& serve_http(Frontend& frontend, net::Transport transport, const IpAddress& peer);

}  // namespace evenkeel::proxy
