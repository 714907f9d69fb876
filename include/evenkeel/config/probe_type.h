#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace evenkeel::config {

enum class ProbeType : std::uint8_t { http, tcp, grpc, udp };

/// All that the loader knows of a type of probe. What the probe does is in the type's file in src/probe.
struct ProbeTypeInfo {
    ProbeType type;
    std::string_view name;  ///< The value of `type` in a file.
    /// Separated by spaces. A key that some row lists is refused with other types, and not printed for them.
    std::string_view keys;
    bool can_use_tls = true;
    bool needs_http2 = false;
};

/// In the order of `ProbeType`.
inline constexpr auto probe_types = std::to_array<ProbeTypeInfo>({
    {.type = ProbeType::http,
     .name = "http",
     .keys = "path method expect_status contains health_check_path host headers protocol"},
    {.type = ProbeType::tcp, .name = "tcp", .keys = "send send_hex expect expect_hex"},
    {.type = ProbeType::grpc, .name = "grpc", .keys = "service host headers protocol", .needs_http2 = true},
    {.type = ProbeType::udp, .name = "udp", .keys = "send send_hex expect expect_hex", .can_use_tls = false},
});

constexpr const ProbeTypeInfo& info_of(ProbeType type) {
    return probe_types.at(static_cast<std::size_t>(type));
}

}  // namespace evenkeel::config
