#include "resources.h"

#include <sched.h>
#include <sys/auxv.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <limits>
#include <thread>

#include "evenkeel/base/fd.h"
#include "evenkeel/base/text.h"
#include "evenkeel/net/pipe.h"

namespace evenkeel::server {
namespace {

constexpr std::size_t unlimited = std::numeric_limits<std::size_t>::max();

std::string contents_of(const std::string& path) {
    const Result<std::string> text = read_file(path, 1);
    return text ? std::string(trim(*text)) : "";
}

/// Without a limit, the quota is "max" or "-1".
std::size_t cpus_in(std::string_view quota, std::string_view period) {
    const std::size_t allowed = parse_integer<std::size_t>(quota).value_or(0);
    const std::size_t each = parse_integer<std::size_t>(period).value_or(0);
    return allowed == 0 || each == 0 ? unlimited : (allowed + each - 1) / each;
}

std::size_t cpu_quota() {
    std::size_t cpus = cpus_in(contents_of("/sys/fs/cgroup/cpu/cpu.cfs_quota_us"),
                               contents_of("/sys/fs/cgroup/cpu/cpu.cfs_period_us"));
    const std::string memberships = contents_of("/proc/self/cgroup");
    for (const std::string_view line : split(memberships, '\n')) {
        if (!line.starts_with("0::/")) continue;
        // In cgroup v2 the quota of every ancestor applies too.
        for (std::filesystem::path group = line.substr(3);; group = group.parent_path()) {
            const std::string limit = contents_of("/sys/fs/cgroup" + (group / "cpu.max").string());
            const std::vector<std::string_view> words = split(limit, ' ');
            cpus = std::min(cpus, cpus_in(words.front(), words.back()));
            if (!group.has_relative_path()) break;
        }
    }
    return cpus;
}

}  // namespace

int affordable_clients(std::size_t descriptors, std::size_t workers, std::size_t listeners) {
    const std::size_t per_worker = 5 + 2 * net::Pipe::most_per_thread;
    const std::size_t reserved = std::min(descriptors / 2, 256 + per_worker * workers + listeners);
    return static_cast<int>((descriptors - reserved) / 2);
}

void ask_for_short_slices() {
    /// `sched_attr`, which glibc has only from 2.41.
    struct {
        std::uint32_t size;
        std::uint32_t policy;
        std::uint64_t flags;
        std::int32_t nice;
        std::uint32_t priority;
        std::uint64_t runtime;
        std::uint64_t deadline;
        std::uint64_t period;
    } attributes{};
    if (::syscall(SYS_sched_getattr, 0, &attributes, sizeof attributes, 0) != 0 ||
        attributes.policy != SCHED_OTHER)
        return;
    attributes.runtime = 300us / 1ns;
    ::syscall(SYS_sched_setattr, 0, &attributes, 0);
}

std::string own_program() {
    // NOLINTNEXTLINE(performance-no-int-to-ptr): the kernel gives it as a number.
    const auto* path = reinterpret_cast<const char*>(getauxval(AT_EXECFN));
    std::error_code ignored;
    return std::filesystem::absolute(path, ignored);
}

std::size_t worker_count(const config::Server& settings) {
    if (settings.workers) return static_cast<std::size_t>(*settings.workers);
    cpu_set_t allowed;
    const std::size_t cpus = sched_getaffinity(0, sizeof allowed, &allowed) == 0
                                 ? static_cast<std::size_t>(CPU_COUNT(&allowed))
                                 : std::thread::hardware_concurrency();
    return std::max<std::size_t>(1, std::min(cpus, cpu_quota()));
}

std::size_t raise_descriptor_limit() {
    rlimit limit{};
    getrlimit(RLIMIT_NOFILE, &limit);
    const rlimit raised{limit.rlim_max, limit.rlim_max};
    return setrlimit(RLIMIT_NOFILE, &raised) == 0 ? raised.rlim_cur : limit.rlim_cur;
}

}  // namespace evenkeel::server
