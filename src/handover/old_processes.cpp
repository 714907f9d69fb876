#include "evenkeel/handover/old_processes.h"

#include <poll.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <csignal>

#include "evenkeel/base/log.h"

namespace evenkeel::handover {
namespace {

bool is_running(const Fd& handle) {
    pollfd question{handle.get(), POLLIN, 0};
    return handle && ::poll(&question, 1, 0) == 0;
}

void send_signal(const Fd& handle, int signal) {
    ::syscall(SYS_pidfd_send_signal, handle.get(), signal, nullptr, 0);
}

}  // namespace

void OldProcesses::inherit(const std::vector<state::OldProcess>& processes) {
    for (const state::OldProcess& process : processes) {
        Fd handle(static_cast<int>(::syscall(SYS_pidfd_open, process.pid, 0)));
        if (is_running(handle)) entries_.push_back({process, std::move(handle)});
    }
    for (; entries_.size() > most; entries_.erase(entries_.begin())) {
        log::warn("more than {} old processes are draining, so the oldest, pid={}, must end", most,
                  entries_.front().process.pid);
        // The second request to stop is obeyed at once. Two of one kind could merge.
        for (const int signal : {SIGTERM, SIGINT}) send_signal(entries_.front().handle, signal);
    }
}

bool OldProcesses::forget_ended() {
    std::erase_if(entries_, [](const Entry& entry) { return !is_running(entry.handle); });
    return !entries_.empty();
}

std::vector<state::OldProcess> OldProcesses::list() const {
    std::vector<state::OldProcess> running;
    for (const Entry& entry : entries_) {
        if (is_running(entry.handle)) running.push_back(entry.process);
    }
    return running;
}

void OldProcesses::signal_all(int signal) const {
    for (const Entry& entry : entries_) send_signal(entry.handle, signal);
}

}  // namespace evenkeel::handover
