#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace evenkeel::health {

/// How a backend failed a request or a TCP connection. `slow` is only a cause of ejection, and fails no
/// request.
enum class Failure : std::uint8_t { connect, tls, reset, timeout, malformed, status, slow };

/// In the order of `Failure`; these are the `reason` labels of metrics.
inline constexpr std::array<std::string_view, 7> failure_names{"connect",   "tls",    "reset", "timeout",
                                                               "malformed", "status", "slow"};

}  // namespace evenkeel::health
