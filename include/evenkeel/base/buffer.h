#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string_view>

#include "evenkeel/base/non_movable.h"

namespace evenkeel {

/// A contiguous queue of bytes. Its memory comes from a pool of the calling thread, and an empty
/// buffer holds none, which is what makes idle connections cheap. It stays on one thread.
class Buffer : NonMovable {
public:
    Buffer() = default;
    ~Buffer() { clear(); }

    bool empty() const { return block_->begin == block_->end; }
    std::size_t size() const { return block_->end - block_->begin; }
    std::string_view view() const { return {block_->bytes() + block_->begin, size()}; }

    /// Room for `count` more bytes, to be followed by `commit`. Invalidates views.
    char* reserve(std::size_t count) {
        if (block_->capacity - block_->end < count) grow(count);
        return block_->bytes() + block_->end;
    }
    void commit(std::size_t count) {
        if (count != 0) block_->end += static_cast<std::uint32_t>(count);
    }

    void append(std::string_view bytes) {
        if (bytes.empty()) return;
        std::memcpy(reserve(bytes.size()), bytes.data(), bytes.size());
        commit(bytes.size());
    }

    void consume(std::size_t count) {
        if (count >= size()) {
            clear();
        } else {
            block_->begin += static_cast<std::uint32_t>(count);
        }
    }

    void clear() {
        if (block_ != &no_block) release();
    }

    /// Frees what this thread's pool has had no use for since the last call.
    static void trim_pool();

private:
    /// Its bytes follow it.
    struct alignas(16) Block {
        std::uint32_t begin;
        std::uint32_t end;
        std::uint32_t capacity;

        char* bytes() { return reinterpret_cast<char*>(this + 1); }
    };

    void grow(std::size_t count);
    void release();

    static inline Block no_block{};  ///< Never written.
    Block* block_ = &no_block;
};

}  // namespace evenkeel
