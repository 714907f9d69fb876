#include "evenkeel/watchdog/diagnosis.h"

#include <cxxabi.h>
#include <dlfcn.h>
#include <execinfo.h>
#include <fmt/format.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <memory>
#include <vector>

#include "evenkeel/base/fd.h"
#include "evenkeel/base/text.h"

namespace evenkeel::watchdog {
namespace {

/// Evenkeel has no other use for SIGURG, which is ignored by default.
constexpr int trace_signal = SIGURG;

constexpr std::size_t most_frames = 32;
/// The frames of the signal handler and of the kernel's trampoline.
constexpr std::size_t own_frames = 2;

std::atomic<pid_t> asked = 0;
std::atomic<pid_t> answered = 0;
std::array<std::atomic<void*>, most_frames> frames;

void on_trace_signal(int /*signal*/) {
    pid_t self = gettid();
    if (!asked.compare_exchange_strong(self, 0)) return;
    const int saved_errno = errno;
    std::array<void*, most_frames> found{};
    ::backtrace(found.data(), most_frames);
    for (std::size_t i = 0; i < most_frames; ++i) frames[i] = found[i];
    answered = self;
    errno = saved_errno;
}

/// The state's letter in /proc.
char state_of(pid_t thread) {
    const Result<std::string> stat = read_file(fmt::format("/proc/self/task/{}/stat", thread), 1);
    const std::size_t name_end = stat ? stat->rfind(") ") : std::string::npos;
    return name_end == std::string::npos ? '?' : (*stat)[name_end + 2];
}

std::string name_of(void* address) {
    Dl_info where{};
    if (dladdr(address, &where) == 0) return fmt::format("{}", address);
    if (where.dli_sname == nullptr)
        return fmt::format("{}+{:#x}", split(where.dli_fname, '/').back(),
                           static_cast<char*>(address) - static_cast<char*>(where.dli_fbase));
    const std::unique_ptr<char, void (*)(void*)> readable(
        abi::__cxa_demangle(where.dli_sname, nullptr, nullptr, nullptr), std::free);
    const std::string_view name = readable ? readable.get() : where.dli_sname;
    return std::string(name.substr(0, name.find('(')));
}

}  // namespace

void Diagnosis::prepare() {
    void* frame = nullptr;
    ::backtrace(&frame, 1);
    struct sigaction action{};
    action.sa_handler = on_trace_signal;
    action.sa_flags = SA_RESTART;
    sigaction(trace_signal, &action, nullptr);
}

Diagnosis::Diagnosis(pid_t thread) : thread_(thread) {
    const char state = state_of(thread);
    switch (state) {
        case 'R': activity_ = "spinning"; break;
        case 'S': activity_ = "blocked"; break;
        case 'D': activity_ = "blocked (in the kernel, as on a disk)"; break;
        case 't':
        case 'T': activity_ = "blocked (stopped, as by a debugger)"; break;
        default: activity_ = "in an unknown state";
    }
    answered = 0;
    if (state != 'R' && state != 'S') return;
    asked = thread;
    tgkill(getpid(), thread, trace_signal);
}

std::optional<std::string> Diagnosis::backtrace() const {
    if (answered != thread_) return std::nullopt;
    std::vector<std::string> names;
    for (std::size_t i = own_frames; i < most_frames && frames[i] != nullptr; ++i)
        names.push_back(name_of(frames[i]));
    return join(names, " < ");
}

}  // namespace evenkeel::watchdog
