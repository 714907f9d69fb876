#pragma once

#include <sys/types.h>

#include <cstddef>
#include <memory>

#include "evenkeel/base/fd.h"
#include "evenkeel/base/non_movable.h"

namespace evenkeel::net {

/// Carries bytes from one socket to another without copying them through this process. Pipes are pooled
/// by thread, and stay on it.
class Pipe : NonMovable {
public:
    /// Each takes two descriptors, and memory that the kernel rations by user.
    static constexpr std::size_t most_per_thread = 16;

    /// Null when the limit on pipes is reached, or the system refuses one.
    static std::unique_ptr<Pipe> take();
    static void give_back(std::unique_ptr<Pipe> pipe);

    /// Closes the pipes that this thread has not used since the last call.
    static void trim_pool();

    Pipe(Fd read_end, Fd write_end);
    ~Pipe();

    /// These two return what `recv` and `send` would.
    ssize_t fill_from(int socket, std::size_t limit);
    ssize_t empty_into(int socket);

    bool empty() const { return size_ == 0; }

private:
    Fd read_end_;
    Fd write_end_;
    std::size_t size_ = 0;
};

}  // namespace evenkeel::net
