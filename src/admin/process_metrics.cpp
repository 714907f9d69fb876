#include <sys/resource.h>
#include <unistd.h>

#include <ctime>
#include <filesystem>

#include "evenkeel/base/fd.h"
#include "evenkeel/base/text.h"
#include "exposition.h"

namespace evenkeel::admin {

void add_process_metrics(Exposition& out, WallTime started_at) {
    timespec cpu{};
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &cpu);
    out.counter("process_cpu_seconds_total", "User and system CPU time.")
        .add({}, to_seconds(std::chrono::seconds(cpu.tv_sec) + std::chrono::nanoseconds(cpu.tv_nsec)));
    out.gauge("process_start_time_seconds", "When the process started, in Unix time.")
        .add({}, to_seconds(started_at.time_since_epoch()));

    rlimit descriptors{};
    getrlimit(RLIMIT_NOFILE, &descriptors);
    out.gauge("process_max_fds", "The limit on file descriptors.").add({}, descriptors.rlim_cur);

    // The rest need a descriptor themselves, and are left out when there is none to be had.
    std::error_code error;
    const std::filesystem::directory_iterator open("/proc/self/fd", error);
    if (!error) out.gauge("process_open_fds", "Open file descriptors.").add({}, std::distance(open, {}) - 1);

    if (const Result<std::string> statm = read_file("/proc/self/statm", 1)) {
        const std::vector<std::string_view> pages = split(*statm, ' ');
        const auto bytes = [&](std::size_t i) {
            return parse_integer<long>(pages.at(i)).value_or(0) * getpagesize();
        };
        out.gauge("process_virtual_memory_bytes", "Virtual memory.").add({}, bytes(0));
        out.gauge("process_resident_memory_bytes", "Resident memory.").add({}, bytes(1));
    }
}

}  // namespace evenkeel::admin
