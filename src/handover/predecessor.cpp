#include "evenkeel/handover/predecessor.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <unistd.h>

#include <cstdlib>

#include "evenkeel/base/text.h"

namespace evenkeel::handover {
namespace {

constexpr std::size_t largest_estate_mib = 2048;

Fd inherit(int fd) {
    return ::fcntl(fd, F_SETFD, FD_CLOEXEC) == 0 ? Fd(fd) : Fd();
}

}  // namespace

Result<> Predecessor::attach() {
    const char* value = secure_getenv(variable);
    if (value == nullptr) return {};
    const std::vector<std::string_view> numbers = split(value, ',');
    socket_ = inherit(parse_integer<int>(numbers.front()).value_or(-1));
    const Fd file = inherit(numbers.size() < 2 ? -1 : parse_integer<int>(numbers[1]).value_or(-1));
    ::unsetenv(variable);  // NOLINT(concurrency-mt-unsafe): there is one thread.
    if (!socket_ || !file)
        return Error{fmt::format("{} is set, but no running evenkeel has started this one", variable)};

    const Result<std::string> text = read_all(file, "the state that was handed over", largest_estate_mib);
    if (!text) return text.error();
    Result<state::SavedState> saved = state::decode(*text, Clock::now());
    if (!saved) return saved.error();
    saved_ = std::move(*saved);
    if (saved_.old_processes.empty()) saved_.old_processes.push_back({::getppid(), WallClock::now()});
    exists_ = true;
    return {};
}

std::vector<net::SharedSocket> Predecessor::take_sockets() {
    std::vector<net::SharedSocket> sockets;
    for (const auto& [address, fd] : std::exchange(saved_.sockets, {})) {
        if (Fd inherited = inherit(fd))
            sockets.push_back(std::make_shared<net::ListenSocket>(address, std::move(inherited)));
    }
    return sockets;
}

std::unique_ptr<Channel> Predecessor::take_over(event::Loop& loop, OnKillSwitch on_kill_switch) {
    if (!socket_) return nullptr;
    send(socket_, "ready");
    return std::make_unique<Channel>(
        loop, std::move(socket_),
        [told = std::move(on_kill_switch)](std::string_view word, std::string_view text) {
            if (word == "kill_switch_on" || word == "kill_switch_off") told(text, word == "kill_switch_on");
        });
}

}  // namespace evenkeel::handover
