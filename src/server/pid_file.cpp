#include "pid_file.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <unistd.h>

#include <cstdio>
#include <filesystem>

#include "evenkeel/base/fd.h"

namespace evenkeel::server {
namespace {

std::string own_line() {
    return fmt::format("{}\n", getpid());
}

bool write_own_line(const std::string& path, int flags) {
    const Fd file(::open(path.c_str(), O_WRONLY | O_CLOEXEC | O_NOFOLLOW | flags, 0644));
    const std::string line = own_line();
    return file && write_all(file.get(), line) &&
           ::ftruncate(file.get(), static_cast<off_t>(line.size())) == 0;
}

}  // namespace

Result<> check_pid_file(const std::optional<std::string>& path) {
    if (!path || ::access(path->c_str(), W_OK) == 0 ||
        ::access(std::filesystem::path(*path).parent_path().c_str(), W_OK) == 0)
        return {};
    return errno_error("cannot write the pid file " + *path);
}

Result<> write_pid_file(const std::optional<std::string>& path) {
    if (!path) return {};
    // A rename lets nobody read half a file, but after a change of user the folder may not allow one.
    const std::string draft = fmt::format("{}.{}", *path, getpid());
    if (write_own_line(draft, O_CREAT | O_EXCL) && std::rename(draft.c_str(), path->c_str()) == 0) return {};
    ::unlink(draft.c_str());
    if (write_own_line(*path, O_CREAT)) return {};
    return errno_error("cannot write the pid file " + *path);
}

void remove_pid_file(const std::optional<std::string>& path) {
    if (!path) return;
    const Result<std::string> contents = read_file(*path, 1);
    // A file that cannot be removed is emptied, since another process may reuse the pid.
    if (contents && *contents == own_line() && ::unlink(path->c_str()) != 0)
        Fd(::open(path->c_str(), O_WRONLY | O_TRUNC | O_CLOEXEC | O_NOFOLLOW)).reset();
}

}  // namespace evenkeel::server
