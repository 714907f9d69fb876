#include "child_process.h"

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <filesystem>
#include <map>
#include <set>
#include <system_error>
#include <thread>

#include "evenkeel/base/fd.h"
#include "evenkeel/base/text.h"
#include "evenkeel/base/time.h"

namespace evenkeel::probe {
namespace {

/// Killed processes, and as negative numbers their groups. As a container's first process we inherit orphans
/// too.
thread_local std::vector<pid_t> unreaped;

void reap() {
    std::erase_if(unreaped, [](pid_t id) {
        pid_t result = 0;
        while ((result = ::waitpid(id, nullptr, WNOHANG)) > 0) continue;
        return result < 0;
    });
}

/// Its session and their descendants. Programs such as `timeout` leave the process group.
std::set<pid_t> family_of(pid_t leader) {
    std::multimap<pid_t, pid_t> children;
    std::vector<pid_t> found{leader};
    std::error_code ignored;
    for (std::filesystem::directory_iterator each("/proc", ignored); each != end(each);
         each.increment(ignored)) {
        const std::optional<pid_t> id = parse_integer<pid_t>(each->path().filename().string());
        const Result<std::string> stat = id ? read_file(each->path() / "stat", 1) : Error{};
        if (!id || !stat) continue;
        // "ID (NAME) STATE PARENT GROUP SESSION ..."
        const std::vector<std::string_view> fields =
            split(std::string_view(*stat).substr(stat->rfind(')') + 1), ' ');
        if (fields.size() < 5) continue;
        children.emplace(parse_integer<pid_t>(fields[2]).value_or(0), *id);
        if (parse_integer<pid_t>(fields[4]) == leader) found.push_back(*id);
    }
    std::set<pid_t> family;
    while (!found.empty()) {
        const pid_t id = found.back();
        found.pop_back();
        if (!family.insert(id).second) continue;
        for (auto [child, last] = children.equal_range(id); child != last; ++child)
            found.push_back(child->second);
    }
    return family;
}

}  // namespace

ChildProcess::ChildProcess(std::vector<std::string> command, std::vector<std::string> environment, int output,
                           int errors) {
    ::signal(SIGCHLD, SIG_DFL);  // If whoever started us ignores it, the kernel keeps no exit status.
    reap();
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO);
    posix_spawn_file_actions_adddup2(&actions, errors, STDERR_FILENO);
    posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1);
    posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);

    posix_spawnattr_t attributes;
    posix_spawnattr_init(&attributes);
    sigset_t signals;
    sigemptyset(&signals);
    posix_spawnattr_setsigmask(&attributes, &signals);
    sigfillset(&signals);
    posix_spawnattr_setsigdefault(&attributes, &signals);
    posix_spawnattr_setflags(&attributes,
                             POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);

    const int error = posix_spawnp(&id_, command.front().c_str(), &actions, &attributes,
                                   pointers_to(command).data(), pointers_to(environment).data());
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    if (error != 0) throw std::system_error(error, std::generic_category());
}

ChildProcess::~ChildProcess() {
    if (!poll()) {
        ::kill(-id_, SIGSTOP);  // So that it starts nothing while we look.
        for (const pid_t member : family_of(id_)) {
            ::kill(member, SIGKILL);
            unreaped.push_back(member);
        }
    }
    ::kill(-id_, SIGKILL);
    constexpr int most_waits = 10;
    for (int i = 0; i < most_waits && !poll(); ++i) std::this_thread::sleep_for(200us);
    unreaped.push_back(-id_);
    reap();
}

/// The process stays a zombie, so that its ID cannot go to another before we have killed its group.
std::optional<ChildProcess::Exit> ChildProcess::poll() const {
    siginfo_t info{};
    if (::waitid(P_PID, id_, &info, WEXITED | WNOHANG | WNOWAIT) != 0 || info.si_pid == 0)
        return std::nullopt;
    return Exit{info.si_code != CLD_EXITED, info.si_status};
}

}  // namespace evenkeel::probe
