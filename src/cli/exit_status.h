#pragma once

#include <fmt/core.h>

#include <cstdio>
#include <string_view>

namespace evenkeel::cli {

inline constexpr int fine = 0;
inline constexpr int failed = 1;
inline constexpr int bad_config_or_usage = 2;

inline int complain(std::string_view message, int exit_status) {
    fmt::print(stderr, "{}\n", message);
    return exit_status;
}

}  // namespace evenkeel::cli
