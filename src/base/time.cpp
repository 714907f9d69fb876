#include "evenkeel/base/time.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <ctime>

#include "evenkeel/base/text.h"

namespace evenkeel {
namespace {

struct Unit {
    std::string_view suffix;
    Duration length;
};

constexpr std::array<Unit, 7> units{
    {{"d", 24h}, {"h", 1h}, {"m", 1min}, {"s", 1s}, {"ms", 1ms}, {"us", 1us}, {"ns", 1ns}}};

}  // namespace

std::string format_utc(WallTime time, const char* pattern) {
    const std::time_t seconds = WallClock::to_time_t(time);
    std::tm parts{};
    gmtime_r(&seconds, &parts);
    std::array<char, 64> text{};
    return {text.data(), std::strftime(text.data(), text.size(), pattern, &parts)};
}

Result<Duration> parse_duration(std::string_view text) {
    const Error malformed{fmt::format(
        R"({} is not a duration; write it like "250ms", "1.5s", "1m30s" or "2h")", quoted_string(text))};
    const std::string lower = to_lower(trim(text));
    std::string_view rest = lower;
    if (rest == "0") return Duration::zero();
    if (rest.empty()) return malformed;

    double nanoseconds = 0;
    while (!rest.empty()) {
        double count = 0;
        const auto [stop, error] =
            std::from_chars(rest.data(), rest.data() + rest.size(), count, std::chars_format::fixed);
        if (error != std::errc{} || (!is_digit(rest.front()) && rest.front() != '.')) return malformed;
        rest = trim(rest.substr(static_cast<std::size_t>(stop - rest.data())));

        const std::string_view suffix = rest.substr(0, rest.find_first_of("0123456789. "));
        const auto* unit = std::ranges::find(units, suffix, &Unit::suffix);
        if (unit == units.end()) return malformed;
        nanoseconds += count * static_cast<double>(unit->length.count());
        rest = trim(rest.substr(suffix.size()));
    }
    constexpr Duration longest = 24h * 365 * 100;  // Leaves room to add it to any time point.
    return Duration(std::llround(std::min(nanoseconds, static_cast<double>(longest.count()))));
}

std::string format_duration(Duration duration) {
    if (duration == 0s) return "0s";
    if (duration < 1us)
        return fmt::format("{}ns", duration / 1ns);  // As milliseconds it would get an exponent.
    if (duration < 1s)
        return fmt::format("{}ms", std::chrono::duration<double, std::milli>(duration).count());
    if (duration <= 1min) return fmt::format("{}s", to_seconds(duration));

    std::string text;
    if (duration >= 1h) text += fmt::format("{}h", duration / 1h);
    if (duration % 1h >= 1min) text += fmt::format("{}m", duration % 1h / 1min);
    if (duration % 1min != 0s) text += format_duration(duration % 1min);
    return text;
}

std::string format_timestamp(WallTime time) {
    return fmt::format("{}.{:03}Z", format_utc(time, "%Y-%m-%dT%H:%M:%S"),
                       time.time_since_epoch() % 1s / 1ms);
}

std::string format_http_date(WallTime time) {
    return format_utc(time, "%a, %d %b %Y %H:%M:%S GMT");
}

}  // namespace evenkeel
