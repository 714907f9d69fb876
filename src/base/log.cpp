#include "evenkeel/base/log.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <pthread.h>
#include <spdlog/async_logger.h>
#include <spdlog/details/thread_pool.h>
#include <spdlog/sinks/sink.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <condition_variable>
#include <memory>
#include <mutex>

#include "evenkeel/base/text.h"

namespace evenkeel::log {
namespace {

constexpr std::size_t queue_lines = 4096;
constexpr std::array<std::string_view, 5> level_names{"trace", "debug", "info", "warn", "error"};
static_assert(static_cast<int>(Level::error) == spdlog::level::err);

bool is_journal(int fd) {
    const char* stream = secure_getenv("JOURNAL_STREAM");
    struct stat status{};
    return stream != nullptr && ::fstat(fd, &status) == 0 &&
           fmt::format("{}:{}", status.st_dev, status.st_ino) == stream;
}

/// The journal takes each line's priority from its first three bytes.
std::string with_priority(Level level, std::string_view text) {
    constexpr std::array<std::string_view, 5> prefixes{"<7>", "<7>", "<6>", "<4>", "<3>"};
    std::string lines;
    for (const std::string_view line : split(text, '\n'))
        lines.append(prefixes.at(static_cast<std::size_t>(level))).append(line).append("\n");
    return lines;
}

/// spdlog's file sink cannot reopen, and leaks its descriptor into child processes.
class Sink final : public spdlog::sinks::sink {
public:
    void redirect(Format format, Fd destination) {
        const bool has_priorities = is_journal(destination.get());
        auto output = std::make_shared<const Output>(Output{format, std::move(destination), has_priorities});
        const std::lock_guard lock(mutex_);
        output_.swap(output);
    }

    void log(const spdlog::details::log_msg& message) override {
        std::unique_lock lock(mutex_);
        const std::shared_ptr<const Output> output = output_;
        lock.unlock();  // A blocked write must not hold up a reload.

        const std::string time = format_timestamp(message.time);
        const std::string_view level = level_names.at(static_cast<std::size_t>(message.level));
        const std::string_view text(message.payload.data(), message.payload.size());
        const std::string line = output->format == Format::json
                                     ? fmt::format(R"({{"timestamp":"{}","level":"{}","message":{}}})", time,
                                                   level, quoted_string(text))
                                     : fmt::format("{} {:<5} {}", time, level, text);
        if (!write_all(output->destination.get(), output->has_priorities
                                                      ? with_priority(static_cast<Level>(message.level), line)
                                                      : line + '\n'))
            count_dropped(1);
    }

    void flush() override {
        const std::lock_guard lock(mutex_);
        flushed_ = true;
        flushed_changed_.notify_all();
    }

    bool wait_for_flush(Duration time_limit) {
        std::unique_lock lock(mutex_);
        return flushed_changed_.wait_for(lock, time_limit, [this] { return flushed_; });
    }

    void set_pattern(const std::string& /*pattern*/) override {}
    void set_formatter(std::unique_ptr<spdlog::formatter> /*formatter*/) override {}

private:
    struct Output {
        Format format;
        Fd destination;
        bool has_priorities;
    };

    std::mutex mutex_;
    std::condition_variable flushed_changed_;
    std::shared_ptr<const Output> output_;
    bool flushed_ = false;
};

struct Log {
    ~Log() { writer.reset(); }  // Its thread ends before the logger that it uses.

    std::shared_ptr<Sink> sink = std::make_shared<Sink>();
    std::shared_ptr<spdlog::details::thread_pool> writer = std::make_shared<spdlog::details::thread_pool>(
        queue_lines, 1, [] { pthread_setname_np(pthread_self(), "ek-log"); });
    std::shared_ptr<spdlog::async_logger> logger = std::make_shared<spdlog::async_logger>(
        "evenkeel", sink, writer, spdlog::async_overflow_policy::overrun_oldest);
};

// Set before other threads start.
std::unique_ptr<Log> instance;
std::atomic<std::uint64_t> unwritten = 0;

}  // namespace

Result<Fd> open(const std::optional<std::string>& path, bool follows_links) {
    // Opening a pipe that nobody reads must fail, not wait.
    const int flags =
        O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC | O_NONBLOCK | (follows_links ? 0 : O_NOFOLLOW);
    Fd file(path ? ::open(path->c_str(), flags, 0640) : ::fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0));
    if (file && path) ::fcntl(file.get(), F_SETFL, O_APPEND);
    if (!file) return errno_error("cannot open the log " + path.value_or("on standard error"));
    return file;
}

void configure(Level level, Format format, Fd destination) {
    if (!instance) instance = std::make_unique<Log>();
    instance->sink->redirect(format, std::move(destination));
    instance->logger->set_level(static_cast<spdlog::level::level_enum>(level));
}

bool finish() {
    if (!instance) return true;
    instance->logger->flush();
    return instance->sink->wait_for_flush(2s);
}

std::uint64_t dropped_lines() {
    return (instance ? instance->writer->overrun_counter() : 0) + unwritten;
}

void count_dropped(std::uint64_t lines) {
    unwritten += lines;
}

bool enabled(Level level) {
    return instance && instance->logger->should_log(static_cast<spdlog::level::level_enum>(level));
}

void write(Level level, fmt::string_view format, fmt::format_args arguments) {
    if (!instance) return;
    const std::string message = fmt::vformat(format, arguments);
    instance->logger->log(static_cast<spdlog::level::level_enum>(level), std::string_view(message));
}

void print_error(std::string_view message) {
    write_all(STDERR_FILENO,
              is_journal(STDERR_FILENO) ? with_priority(Level::error, message) : std::string(message) + '\n');
}

}  // namespace evenkeel::log
