#include "process_command.h"

#include <fmt/format.h>

#include <csignal>

#include "evenkeel/base/text.h"
#include "evenkeel/event/timer.h"
#include "evenkeel/handover/control.h"
#include "exit_status.h"

namespace evenkeel::cli {
namespace {

/// An upgrade takes up to 30 s, and may have to wait for another.
constexpr Duration time_limit = 75s;

}  // namespace

int ask_process(int process, const std::string& command) {
    if (::kill(process, 0) != 0)
        return complain(errno_error(fmt::format("cannot reach process {}", process)).message, failed);
    Result<Fd> socket = handover::connect_to_process(process);
    if (!socket) return complain(socket.error().message, failed);
    if (!*socket)
        return complain(fmt::format("process {} takes no commands: it is not Evenkeel 0.2 or later, or is in "
                                    "another network namespace",
                                    process),
                        takes_no_commands);

    event::Loop loop;
    std::optional<int> status;
    const handover::Channel channel(
        loop, std::move(*socket), [&](std::string_view word, std::string_view text) {
            if (word == "warnings") {
                for (const std::string_view line : split(text, '\n'))
                    fmt::print(stderr, "warning: {}\n", line);
                return;
            }
            loop.stop();
            if (word == "ok") {
                fmt::print("{}\n", text);
                status = fine;
            } else if (!word.empty()) {
                status = complain(text, word == "bad_config" ? bad_config_or_usage : failed);
            }
        });
    event::Timer timer(loop, event::Callback::to<&event::Loop::stop>(&loop));
    timer.expire_in(time_limit);
    handover::send(channel.socket(), command);
    loop.run();
    return status ? *status : complain(fmt::format("process {} gave no answer", process), failed);
}

}  // namespace evenkeel::cli
