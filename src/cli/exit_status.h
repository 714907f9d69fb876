#pragma once

namespace evenkeel::cli {

inline constexpr int fine = 0;
inline constexpr int failed = 1;
inline constexpr int bad_config_or_usage = 2;

}  // namespace evenkeel::cli
