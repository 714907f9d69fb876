#include "evenkeel/handover/successor.h"

#include <fmt/format.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <cstring>

#include "evenkeel/base/text.h"

namespace evenkeel::handover {
namespace {

constexpr Duration time_limit = 30s;

std::vector<std::string> environment_with(std::string handover) {
    std::vector<std::string> entries{std::move(handover)};
    for (char* const* entry = environ; *entry != nullptr; ++entry) {
        // Without WATCHDOG_PID, systemd's watchdog applies to whichever process reads WATCHDOG_USEC.
        if (!std::string_view(*entry).starts_with("WATCHDOG_PID=")) entries.emplace_back(*entry);
    }
    return entries;
}

Result<pid_t> spawn(const std::string& program, std::vector<std::string> arguments,
                    std::vector<std::string> environment, const std::vector<int>& inherited) {
    ::close_range(3, ~0U, CLOSE_RANGE_CLOEXEC);  // The NATS library does not mark its sockets.
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    for (const int fd : inherited)
        posix_spawn_file_actions_adddup2(&actions, fd, fd);  // Clears close-on-exec.
    pid_t process = 0;
    const int error = posix_spawn(&process, program.c_str(), &actions, nullptr, pointers_to(arguments).data(),
                                  pointers_to(environment).data());
    posix_spawn_file_actions_destroy(&actions);
    if (error != 0) return Error{fmt::format("cannot run {}: {}", program, errno_text(error))};
    return process;
}

std::string describe_end(int status) {
    if (WIFEXITED(status)) return fmt::format("the new process exited with status {}", WEXITSTATUS(status));
    const char* name = sigabbrev_np(WTERMSIG(status));
    return "the new process was ended by " + (name != nullptr ? "SIG" + std::string(name) : "a signal");
}

}  // namespace

Successor::Successor(event::Loop& loop, OnResult on_result, OnFailure on_failure)
    : loop_(loop),
      on_result_(std::move(on_result)),
      on_failure_(std::move(on_failure)),
      timer_(loop, event::Callback::to<&Successor::on_timeout>(this)) {}

Result<> Successor::start(const std::string& program, std::vector<std::string> arguments,
                          const state::SavedState& saved) {
    const Fd file(::memfd_create("evenkeel-state", MFD_CLOEXEC));
    if (!file || !write_all(file.get(), state::encode(saved, Clock::now())) ||
        ::lseek(file.get(), 0, SEEK_SET) != 0)
        return errno_error("cannot write the state to hand over");
    std::array<int, 2> ends{};
    if (::socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends.data()) != 0)
        return errno_error("cannot make a channel");
    Fd ours(ends[0]);
    const Fd theirs(ends[1]);

    std::vector<int> inherited{theirs.get(), file.get()};
    for (const state::SavedState::Socket& socket : saved.sockets) inherited.push_back(socket.fd);
    const Result<pid_t> process =
        spawn(program, std::move(arguments),
              environment_with(fmt::format("{}={},{}", variable, theirs.get(), file.get())), inherited);
    if (!process) return process.error();

    process_ = *process;
    failure_.clear();
    channel_ = std::make_unique<Channel>(
        loop_, std::move(ours),
        [this](std::string_view word, std::string_view text) { on_message(word, text); });
    timer_.expire_in(time_limit);
    return {};
}

void Successor::tell_kill_switch(std::string_view source, bool is_on) const {
    if (channel_) send(channel_->socket(), is_on ? "kill_switch_on" : "kill_switch_off", source);
}

void Successor::cancel() {
    timer_.cancel();
    if (process_ != 0 && !has_taken_over_) ::kill(std::exchange(process_, 0), SIGTERM);
}

void Successor::on_message(std::string_view word, std::string_view text) {
    if (process_ == 0) return;
    if (word == "ready") {
        timer_.cancel();
        has_taken_over_ = true;
        on_result_(process_);
    } else if (word == "handed_over") {
        has_handed_over_ = true;
    } else if (word == "failed") {
        failure_ = text;
    } else if (word.empty()) {
        // The new process is about to exit, and its own exit status says more than our SIGKILL would.
        timer_.expire_in(100ms);
    }
}

void Successor::on_timeout() {
    int status = 0;
    if (has_taken_over_) {
        // The new process is exiting while we still drain. As its parent, only we can learn how.
        if (::waitpid(process_, &status, WNOHANG) == 0) timer_.expire_in(100ms);
        if (status != 0 && !has_handed_over_) on_failure_(describe_end(status));
        return;
    }
    if (channel_->socket() && failure_.empty())
        failure_ = "the new process was not ready after " + format_duration(time_limit);
    ::kill(process_, SIGKILL);
    ::waitpid(std::exchange(process_, 0), &status, 0);
    channel_.reset();
    on_result_(Error{failure_.empty() ? describe_end(status) : failure_});
}

}  // namespace evenkeel::handover
