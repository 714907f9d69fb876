#include "evenkeel/base/buffer.h"

#include <algorithm>
#include <array>
#include <bit>
#include <memory>
#include <utility>

#include "evenkeel/base/spares.h"

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(block, size)
#define ASAN_UNPOISON_MEMORY_REGION(block, size)
#endif

namespace evenkeel {
namespace {

using Block = std::unique_ptr<char[]>;

constexpr std::size_t smallest_block = 2048;
constexpr std::size_t pooled_sizes = 8;  // Powers of two up to 256 KiB.

thread_local std::array<Spares<Block>, pooled_sizes> pool;

Spares<Block>* spares_of(std::size_t capacity) {
    const auto index = static_cast<std::size_t>(std::countr_zero(capacity / smallest_block));
    return index < pooled_sizes ? &pool[index] : nullptr;
}

char* take_block(std::size_t capacity) {
    Spares<Block>* spares = spares_of(capacity);
    if (spares == nullptr || spares->empty())
        return std::make_unique_for_overwrite<char[]>(capacity).release();
    char* block = spares->take().release();
    ASAN_UNPOISON_MEMORY_REGION(block, capacity);
    return block;
}

}  // namespace

void Buffer::grow(std::size_t count) {
    const std::size_t held = size();
    const std::size_t capacity = std::bit_ceil(std::max(held + count, smallest_block));
    char* block = take_block(capacity);
    if (held != 0) std::memcpy(block, block_ + begin_, held);
    clear();
    block_ = block;
    end_ = static_cast<std::uint32_t>(held);
    capacity_ = static_cast<std::uint32_t>(capacity);
}

void Buffer::release() {
    Block block(std::exchange(block_, nullptr));
    if (Spares<Block>* spares = spares_of(capacity_)) {
        ASAN_POISON_MEMORY_REGION(block.get(), capacity_);
        spares->put(std::move(block));
    }
    begin_ = end_ = capacity_ = 0;
}

void Buffer::trim_pool() {
    for (Spares<Block>& spares : pool) spares.trim();
}

}  // namespace evenkeel
