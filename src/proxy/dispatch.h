#pragma once

#include "downstream.h"

namespace evenkeel::proxy {

/// Applies the listener's limits and routes to a request, and answers it or begins its exchange.
void dispatch(Downstream& downstream, http::ClientStream& stream, const http::RequestHead& head);

}  // namespace evenkeel::proxy
