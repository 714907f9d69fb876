#pragma once

#include <optional>
#include <string>

#include "evenkeel/admin/message.h"
#include "evenkeel/base/address.h"
#include "evenkeel/http/stream.h"

namespace evenkeel::admin {

/// The answer to a request that may not have `path`, if it is one.
std::optional<Response> refusal_of(const http::RequestHead& head, std::string_view path,
                                   const IpAddress& peer, const std::optional<std::string>& token);

}  // namespace evenkeel::admin
