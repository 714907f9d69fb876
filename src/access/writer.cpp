#include "evenkeel/access/writer.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <climits>

#include "evenkeel/config/log.h"

namespace evenkeel::access {
namespace {

constexpr std::size_t largest_backlog = std::size_t{8} << 20;

void drop(std::string_view lines, std::string_view cause) {
    log::count_dropped(static_cast<std::uint64_t>(std::ranges::count(lines, '\n')));
    static log::Throttle throttle;
    if (throttle.allows(Clock::now())) log::warn("dropping lines of the access log: {}", cause);
}

}  // namespace

Result<Fd> Writer::open(const std::string& destination, bool follows_links) {
    if (destination != config::Log::standard_output) return log::open(destination, follows_links);
    Fd copy(::fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0));
    if (!copy) return errno_error("cannot open the access log on standard output");
    return copy;
}

void Writer::redirect(Fd destination) {
    auto next = std::make_shared<const Fd>(std::move(destination));
    destination_.with([&](std::shared_ptr<const Fd>& current) { current.swap(next); });
}

void Writer::submit(std::string lines) {
    if (backlog_ > largest_backlog) {
        drop(lines, "they come faster than they are taken");
        return;
    }
    backlog_ += lines.size();
    thread_.post([this, lines = std::make_shared<const std::string>(std::move(lines))](Resident&) {
        write(*lines);
        backlog_ -= lines->size();
    });
}

void Writer::write(std::string_view lines) {
    // A line that a full disk has cut must not run into the next.
    if (is_in_mid_line_ && write_some("\n") == 1) is_in_mid_line_ = false;
    while (!lines.empty()) {
        const std::size_t written = write_some(lines);
        if (written == 0) {
            drop(lines, errno_text(errno));
            return;
        }
        is_in_mid_line_ = lines[written - 1] != '\n';
        lines.remove_prefix(written);
    }
}

/// 0 on an error.
std::size_t Writer::write_some(std::string_view lines) {
    while (!has_given_up_) {
        const std::shared_ptr<const Fd> to = destination_.with(std::identity());
        struct stat status{};
        if (::fstat(to->get(), &status) != 0 || !S_ISREG(status.st_mode)) {
            // Up to this much, a write to a pipe with room neither blocks nor mixes with another process's.
            const std::size_t end = lines.substr(0, PIPE_BUF).rfind('\n');
            lines = lines.substr(0, end == std::string_view::npos ? PIPE_BUF : end + 1);
            const bool is_last_chance = is_closing_;
            if (pollfd room{to->get(), POLLOUT, 0}; ::poll(&room, 1, is_last_chance ? 1000 : 100) <= 0) {
                has_given_up_ = is_last_chance;
                continue;
            }
        }
        const ssize_t count = ::write(to->get(), lines.data(), lines.size());
        if (count >= 0 || (errno != EAGAIN && errno != EINTR))
            return static_cast<std::size_t>(std::max<ssize_t>(count, 0));
    }
    errno = ETIMEDOUT;
    return 0;
}

}  // namespace evenkeel::access
