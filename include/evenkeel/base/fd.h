#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <utility>

#include "evenkeel/base/result.h"

namespace evenkeel {

/// Owns a file descriptor.
class Fd {
public:
    Fd() = default;
    explicit Fd(int fd) : fd_(fd) {}
    Fd(Fd&& other) noexcept : fd_(other.release()) {}
    Fd& operator=(Fd&& other) noexcept {
        reset(other.release());
        return *this;
    }
    ~Fd() { reset(); }

    explicit operator bool() const { return fd_ >= 0; }
    int get() const { return fd_; }
    int release() { return std::exchange(fd_, -1); }
    void reset(int fd = -1);

private:
    int fd_ = -1;
};

/// The whole of a file. One larger than `limit_mib` is an error.
Result<std::string> read_file(const std::string& path, std::size_t limit_mib);
/// The same, but a pipe or a device is an error, since it could block and cannot be read again.
Result<std::string> read_regular_file(const std::string& path, std::size_t limit_mib);
/// The same for an open one, which errors call `name`.
Result<std::string> read_all(const Fd& file, const std::string& name, std::size_t limit_mib);

/// Blocks until all is written. On false, errno says why not.
bool write_all(int fd, std::string_view bytes);

struct FileVersion {
    std::uint64_t inode = 0;
    std::int64_t size = 0;
    std::array<std::int64_t, 2> changed_at{};  ///< Unlike the time of writing, no program can set this.

    bool operator==(const FileVersion&) const = default;
};

/// Differs after the file has been written to or replaced. All zero if there is none.
FileVersion version_of_file(const std::string& path);

}  // namespace evenkeel
