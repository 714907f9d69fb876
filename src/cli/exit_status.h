#pragma once

#include <string_view>

#include "evenkeel/base/log.h"

namespace evenkeel::cli {

inline constexpr int fine = 0;
inline constexpr int failed = 1;
inline constexpr int bad_config_or_usage = 2;
/// The process of --pid. A script can fall back on a signal.
inline constexpr int takes_no_commands = 3;

inline int complain(std::string_view message, int exit_status) {
    log::print_error(message);
    return exit_status;
}

}  // namespace evenkeel::cli
