#include "times.h"

#include <fmt/format.h>

#include <ctime>

namespace evenkeel::cli {

WallTime parse_timestamp(const std::string& text) {
    std::tm parts{};
    ::strptime(text.c_str(), "%Y-%m-%dT%H:%M:%S", &parts);
    return WallClock::from_time_t(::timegm(&parts));
}

std::string roughly(Duration span) {
    if (span >= 48h) return fmt::format("{}d", span / 24h);
    return format_duration(span >= 1h
                               ? std::chrono::floor<std::chrono::minutes>(span)
                               : std::chrono::floor<std::chrono::seconds>(std::max<Duration>(span, 0s)));
}

}  // namespace evenkeel::cli
