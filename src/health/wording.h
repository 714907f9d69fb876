#pragma once

#include <fmt/format.h>

#include <string>

#include "evenkeel/base/time.h"
#include "evenkeel/health/tally.h"

/// Phrases that the causes of ejections, lowered shares and stalls have in common.
namespace evenkeel::health {

inline std::string in_words(Duration time) {
    return format_duration(
        std::chrono::round<std::chrono::duration<std::int64_t, std::ratio<1, 10'000>>>(time));
}

inline std::string took_over(Duration threshold, Duration median) {
    return fmt::format("took over {} (the upstream's median is {})", in_words(threshold), in_words(median));
}

inline std::string against_peers(Tally own, std::string_view went_wrong, double peer_rate) {
    return fmt::format("{} of {} requests {}, against {:.0f}% on the other backends", own.bad, own.all,
                       went_wrong, 100 * peer_rate);
}

}  // namespace evenkeel::health
