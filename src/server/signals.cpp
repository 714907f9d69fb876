#include "signals.h"

#include <sys/signalfd.h>
#include <unistd.h>

#include <csignal>
#include <system_error>

namespace evenkeel::server {
namespace {

sigset_t handled_signals() {
    sigset_t set;
    sigemptyset(&set);
    for (const int signal : {SIGHUP, SIGTERM, SIGINT, SIGQUIT, SIGUSR1, SIGUSR2, SIGRTMIN, SIGRTMIN + 1})
        sigaddset(&set, signal);
    return set;
}

Fd open_signal_fd() {
    const sigset_t set = handled_signals();
    Fd fd(signalfd(-1, &set, SFD_NONBLOCK | SFD_CLOEXEC));
    if (!fd) throw std::system_error(errno, std::generic_category(), "cannot receive signals");
    return fd;
}

}  // namespace

void block_signals() {
    sigset_t set = handled_signals();
    sigaddset(&set, SIGPIPE);  // A log reader that goes away must not end the process.
    pthread_sigmask(SIG_BLOCK, &set, nullptr);
}

Signals::Signals(event::Loop& loop, std::function<void(int)> on_signal)
    : Watcher(loop), fd_(open_signal_fd()), on_signal_(std::move(on_signal)) {
    watch(fd_.get(), event::Interest::read);
}

void Signals::on_ready(bool /*readable*/, bool /*writable*/) {
    signalfd_siginfo info{};
    if (::read(fd_.get(), &info, sizeof info) == sizeof info) on_signal_(static_cast<int>(info.ssi_signo));
}

}  // namespace evenkeel::server
