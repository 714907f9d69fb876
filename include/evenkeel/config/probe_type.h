#pragma once

#include <array>
#include <cstdint>
#include <string_view>

#include "evenkeel/base/shared_library.h"

namespace evenkeel::config {

enum class ProbeType : std::uint8_t { http, tcp, grpc, udp, postgres, mysql, redis, exec };

/// All that the loader knows of a type of probe. What the probe does is in the type's file in src/probe.
struct ProbeTypeInfo {
    ProbeType type;
    std::string_view name;  ///< The value of `type` in a file.
    /// Separated by spaces. A key that some row lists is refused with other types, and not printed for them.
    std::string_view keys;
    bool can_use_tls = true;
    bool needs_http2 = false;
    bool is_database = false;
    std::string_view library = {};  ///< Loaded only for this type. The Meson feature has the type's name.
};

/// In the order of `ProbeType`.
inline constexpr auto probe_types = std::to_array<ProbeTypeInfo>({
    {.type = ProbeType::http,
     .name = "http",
     .keys = "path method expect_status contains health_check_path host headers protocol body expect_regex "
             "expect_headers drain_status"},
    {.type = ProbeType::tcp, .name = "tcp", .keys = "send send_hex expect expect_hex expect_regex steps"},
    {.type = ProbeType::grpc, .name = "grpc", .keys = "service host headers protocol", .needs_http2 = true},
    {.type = ProbeType::udp, .name = "udp", .keys = "send send_hex expect expect_hex", .can_use_tls = false},
    {.type = ProbeType::postgres,
     .name = "postgres",
     .keys = "user password database role max_lag query expect expect_regex ca",
     .is_database = true,
     .library = "libpq.so.5"},
    {.type = ProbeType::mysql,
     .name = "mysql",
     .keys = "user password database role max_lag query expect expect_regex ca",
     .is_database = true,
     .library = "libmariadb.so.3"},
    {.type = ProbeType::redis, .name = "redis", .keys = "user password role ca", .is_database = true},
    {.type = ProbeType::exec, .name = "exec", .keys = "command", .can_use_tls = false},
});

constexpr const ProbeTypeInfo& info_of(ProbeType type) {
    return probe_types.at(static_cast<std::size_t>(type));
}

/// The type must have a library. Fails if this build has left it out, or it is not installed.
Result<SharedLibrary> load_library_of(ProbeType type);

}  // namespace evenkeel::config
