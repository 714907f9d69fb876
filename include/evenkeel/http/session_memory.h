#pragma once

#include <array>
#include <cstddef>
#include <span>

#include "evenkeel/base/non_movable.h"

namespace evenkeel::http {

/// The allocator of one nghttp2 session.
///
/// A request takes some thirty small blocks, and a turn has many requests, which is more than glibc's cache
/// holds. So each thread keeps more of them.
///
/// Two thirds of an idle session are its frame buffer and its table of streams, which it never frees. Those
/// get whole pages, so that the kernel can have them back.
class SessionMemory : NonMovable {
public:
    /// As `malloc`, `calloc`, `realloc` and `free`.
    void* allocate(std::size_t size);
    void* allocate_zeroed(std::size_t count, std::size_t size);
    void* resize(void* memory, std::size_t size);
    void release(void* memory);

    /// No later block gets whole pages.
    void seal() { is_sealed_ = true; }
    /// The block with this byte is only scratch space while there is nothing to send.
    void note_output(const void* byte) { output_ = byte; }
    /// Drops the pages of that block, and those that are all zeros. Both read as zeros afterwards.
    void shrink();

private:
    void forget(const void* memory);

    std::array<std::span<char>, 2> pages_;
    const void* output_ = nullptr;  ///< Null while nothing has been sent since the last `shrink`.
    bool is_sealed_ = false;
};

}  // namespace evenkeel::http
