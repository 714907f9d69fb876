#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string_view>

#include "evenkeel/base/pinned.h"

namespace evenkeel {

/// A contiguous queue of bytes. Its memory comes from a pool of the calling thread, and an empty
/// buffer holds none, which is what makes idle connections cheap. It stays on one thread.
class Buffer : Pinned {
public:
    Buffer() = default;
    ~Buffer() { clear(); }

    bool empty() const { return begin_ == end_; }
    std::size_t size() const { return end_ - begin_; }
    std::string_view view() const { return {block_ + begin_, size()}; }

    /// Room for `count` more bytes, to be followed by `commit`. Invalidates views.
    char* reserve(std::size_t count) {
        if (capacity_ - end_ < count) grow(count);
        return block_ + end_;
    }
    void commit(std::size_t count) { end_ += static_cast<std::uint32_t>(count); }

    void append(std::string_view bytes) {
        if (bytes.empty()) return;
        std::memcpy(reserve(bytes.size()), bytes.data(), bytes.size());
        commit(bytes.size());
    }

    void consume(std::size_t count) {
        begin_ += static_cast<std::uint32_t>(count);
        if (empty()) clear();
    }

    void clear() {
        if (block_ != nullptr) release();
    }

    /// Frees what this thread's pool has had no use for since the last call.
    static void trim_pool();

private:
    void grow(std::size_t count);
    void release();

    char* block_ = nullptr;
    std::uint32_t begin_ = 0;
    std::uint32_t end_ = 0;
    std::uint32_t capacity_ = 0;
};

}  // namespace evenkeel
