#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace evenkeel::health {

/// How a backend failed a request or a TCP connection.
enum class Failure : std::uint8_t { connect, reset, timeout, malformed, status };

/// In the order of `Failure`; these are the `reason` labels of metrics.
inline constexpr std::array<std::string_view, 5> failure_names{"connect", "reset", "timeout", "malformed",
                                                               "status"};

}  // namespace evenkeel::health
