#pragma once

#include <optional>
#include <string>

#include "evenkeel/admin/message.h"
#include "evenkeel/base/address.h"
#include "evenkeel/http/stream.h"

namespace evenkeel::admin {

/// The 401 or 403 for a request that may not access `path`. Nothing if access is allowed.
std::optional<Response> refusal_of(const http::RequestHead& head, std::string_view path,
                                   const IpAddress& peer, const std::optional<std::string>& token);

}  // namespace evenkeel::admin
