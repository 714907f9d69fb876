#include "evenkeel/base/fd.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <cerrno>

namespace evenkeel {

void Fd::reset(int fd) {
    if (fd_ >= 0) ::close(fd_);
    fd_ = fd;
}

Result<std::string> read_file(const std::string& path, std::size_t limit_mib) {
    const Fd file(::open(path.c_str(), O_RDONLY | O_CLOEXEC));
    if (!file) return errno_error("cannot read " + path);
    return read_all(file, path, limit_mib);
}

Result<std::string> read_regular_file(const std::string& path, std::size_t limit_mib) {
    const Fd file(::open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY));
    struct stat status{};
    if (!file || ::fstat(file.get(), &status) != 0) return errno_error("cannot read " + path);
    if (!S_ISREG(status.st_mode)) return Error{"cannot read " + path + ": it is not a regular file"};
    return read_all(file, path, limit_mib);
}

Result<std::string> read_all(const Fd& file, const std::string& name, std::size_t limit_mib) {
    std::string contents;
    std::array<char, 16384> block{};
    while (true) {
        const ssize_t count = ::read(file.get(), block.data(), block.size());
        if (count == 0) return contents;
        if (count < 0 && errno == EINTR) continue;
        if (count < 0) return errno_error("cannot read " + name);
        contents.append(block.data(), static_cast<std::size_t>(count));
        if (contents.size() > limit_mib << 20) {
            return Error{fmt::format("{} is larger than the limit of {} MiB", name, limit_mib)};
        }
    }
}

bool write_all(int fd, std::string_view bytes) {
    while (!bytes.empty()) {
        const ssize_t count = ::write(fd, bytes.data(), bytes.size());
        if (count < 0 && errno == EINTR) continue;
        if (count < 0) return false;
        bytes.remove_prefix(static_cast<std::size_t>(count));
    }
    return true;
}

FileVersion version_of_file(const std::string& path) {
    struct stat status{};
    ::stat(path.c_str(), &status);
    return {status.st_ino, status.st_size, {status.st_ctim.tv_sec, status.st_ctim.tv_nsec}};
}

}  // namespace evenkeel
