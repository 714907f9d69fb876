#pragma once

#include "downstream.h"

namespace evenkeel::proxy {

/// Applies the listener's limits and routes to a request, and answers it or begins its exchange.
void dispatch(Downstream& downstream, http::ClientStream& stream, const http::RequestHead& head);

/// Answers a request that could not be read.
void refuse(Downstream& downstream, http::ClientStream& stream, const http::Reply& reply);

}  // namespace evenkeel::proxy
