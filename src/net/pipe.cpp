#include "evenkeel/net/pipe.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <array>

#include "evenkeel/base/spares.h"

namespace evenkeel::net {
namespace {

constexpr std::size_t capacity = std::size_t{256} * 1024;

thread_local std::size_t pipes_alive = 0;
thread_local Spares<std::unique_ptr<Pipe>> pool;

}  // namespace

Pipe::Pipe(Fd read_end, Fd write_end) : read_end_(std::move(read_end)), write_end_(std::move(write_end)) {
    ++pipes_alive;
}

Pipe::~Pipe() {
    --pipes_alive;
}

std::unique_ptr<Pipe> Pipe::take() {
    if (!pool.empty()) return pool.take();
    std::array<int, 2> ends{};
    if (pipes_alive >= most_per_thread || ::pipe2(ends.data(), O_NONBLOCK | O_CLOEXEC) != 0) return nullptr;
    ::fcntl(ends[0], F_SETPIPE_SZ, static_cast<int>(capacity));  // If refused, the default size works too.
    return std::make_unique<Pipe>(Fd(ends[0]), Fd(ends[1]));
}

void Pipe::give_back(std::unique_ptr<Pipe> pipe) {
    if (pipe->empty()) pool.put(std::move(pipe));
}

void Pipe::trim_pool() {
    pool.trim();
}

ssize_t Pipe::fill_from(int socket, std::size_t limit) {
    const ssize_t count =
        ::splice(socket, nullptr, write_end_.get(), nullptr, std::min(limit, capacity), SPLICE_F_NONBLOCK);
    if (count > 0) size_ += static_cast<std::size_t>(count);
    return count;
}

ssize_t Pipe::empty_into(int socket) {
    const ssize_t count = ::splice(read_end_.get(), nullptr, socket, nullptr, size_, SPLICE_F_NONBLOCK);
    if (count > 0) size_ -= static_cast<std::size_t>(count);
    return count;
}

}  // namespace evenkeel::net
