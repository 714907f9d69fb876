#pragma once

#include <array>
#include <string_view>

#include "http1/head.h"

namespace evenkeel::route {

inline constexpr std::string_view request_id_field = "X-Request-Id";

/// Room for a UUID.
using RequestIdText = std::array<char, 36>;

/// A random UUID, which lives in `storage`.
std::string_view new_request_id(RequestIdText& storage);

/// The request's own, if it has just one, and that is harmless in any log or page. Otherwise empty.
std::string_view request_id_of(const http1::RequestHead& head);

}  // namespace evenkeel::route
