#pragma once

#include <chrono>
#include <string>
#include <string_view>

#include "evenkeel/base/result.h"

namespace evenkeel {

using namespace std::chrono_literals;

using Clock = std::chrono::steady_clock;
using Duration = Clock::duration;
using TimePoint = Clock::time_point;

/// For showing to people only: it can jump.
using WallClock = std::chrono::system_clock;
using WallTime = WallClock::time_point;

constexpr double to_seconds(Duration duration) {
    return std::chrono::duration<double>(duration).count();
}

constexpr Duration scaled(Duration duration, double factor) {
    return std::chrono::duration_cast<Duration>(duration * factor);
}

/// Reads "250ms", "1.5s", "1m30s", "2h" and the like.
Result<Duration> parse_duration(std::string_view text);

/// The shortest usual spelling that `parse_duration` reads back exactly.
std::string format_duration(Duration duration);

/// `pattern` is as for strftime.
std::string format_utc(WallTime time, const char* pattern);

/// RFC 3339 in UTC, to the millisecond.
std::string format_timestamp(WallTime time);

/// The form of HTTP's Date field.
std::string format_http_date(WallTime time);

}  // namespace evenkeel
