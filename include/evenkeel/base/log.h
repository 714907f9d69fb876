#pragma once

#include <fmt/core.h>

#include <atomic>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "evenkeel/base/fd.h"
#include "evenkeel/base/result.h"
#include "evenkeel/base/time.h"

/// The process's log. Any thread may write; a thread of the log's own touches the disk, and when that
/// falls behind the oldest lines are dropped and counted.
namespace evenkeel::log {

enum class Level : std::uint8_t { trace, debug, info, warn, error };
enum class Format : std::uint8_t { text, json };

/// Opens `path` for appending; without a path, standard error.
Result<Fd> open(const std::optional<std::string>& path, bool follows_links = true);

/// Starts the log, or changes it. Nothing is logged before the first call.
void configure(Level level, Format format, Fd destination);

/// Waits, before an exit, for what is queued. False if the destination took nothing for a while: the log's
/// thread is then stuck, and the process must leave without waiting for it.
[[nodiscard]] bool finish();

/// Of this log and the access log.
std::uint64_t dropped_lines();
void count_dropped(std::uint64_t lines);

bool enabled(Level level);
void write(Level level, fmt::string_view format, fmt::format_args arguments);

/// Straight to standard error, without the log.
void print_error(std::string_view message);

template <typename... Args>
void at(Level level, fmt::format_string<Args...> format, Args&&... args) {
    if (enabled(level)) write(level, format, fmt::make_format_args(args...));
}

template <typename... Args>
void debug(fmt::format_string<Args...> format, Args&&... args) {
    at(Level::debug, format, std::forward<Args>(args)...);
}

template <typename... Args>
void info(fmt::format_string<Args...> format, Args&&... args) {
    at(Level::info, format, std::forward<Args>(args)...);
}

template <typename... Args>
void warn(fmt::format_string<Args...> format, Args&&... args) {
    at(Level::warn, format, std::forward<Args>(args)...);
}

template <typename... Args>
void error(fmt::format_string<Args...> format, Args&&... args) {
    at(Level::error, format, std::forward<Args>(args)...);
}

/// Keeps a message that traffic can trigger to one line in ten seconds. Safe to share between threads.
class Throttle {
public:
    bool allows(TimePoint now) {
        TimePoint next = next_.load(std::memory_order_relaxed);
        return now >= next && next_.compare_exchange_strong(next, now + 10s, std::memory_order_relaxed);
    }

private:
    std::atomic<TimePoint> next_{TimePoint::min()};
};

}  // namespace evenkeel::log
