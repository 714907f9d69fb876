#pragma once

#include <optional>

#include "evenkeel/admin/message.h"
#include "evenkeel/base/address.h"
#include "evenkeel/http/stream.h"

namespace evenkeel::admin {

/// The answer to a request that may not have `path`, if it is one.
std::optional<Response> refusal_of(const http::RequestHead& head, std::string_view path,
                                   const IpAddress& peer);

}  // namespace evenkeel::admin
