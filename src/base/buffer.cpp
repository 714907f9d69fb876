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

using Memory = std::unique_ptr<char[]>;

constexpr std::size_t smallest_block = 2048;
constexpr std::size_t pooled_sizes = 8;  // Powers of two up to 256 KiB.

thread_local std::array<Spares<Memory>, pooled_sizes> pool;

Spares<Memory>* spares_of(std::size_t capacity) {
    const auto index = static_cast<std::size_t>(std::countr_zero(capacity / smallest_block));
    return index < pooled_sizes ? &pool[index] : nullptr;
}

}  // namespace

void Buffer::grow(std::size_t count) {
    const std::string_view held = view();
    const std::size_t capacity = std::bit_ceil(std::max(held.size() + count, smallest_block));
    Spares<Memory>* spares = spares_of(capacity);
    Memory memory = spares == nullptr || spares->empty()
                        ? std::make_unique_for_overwrite<char[]>(sizeof(Block) + capacity)
                        : spares->take();
    ASAN_UNPOISON_MEMORY_REGION(memory.get(), sizeof(Block) + capacity);
    auto* block = new (memory.release())
        Block{0, static_cast<std::uint32_t>(held.size()), static_cast<std::uint32_t>(capacity)};
    held.copy(block->bytes(), held.size());  // GCC 12 makes a byte loop of `ranges::copy` here.
    clear();
    block_ = block;
}

void Buffer::release() {
    const std::size_t capacity = block_->capacity;
    Memory memory(reinterpret_cast<char*>(std::exchange(block_, &no_block)));
    if (Spares<Memory>* spares = spares_of(capacity)) {
        ASAN_POISON_MEMORY_REGION(memory.get(), sizeof(Block) + capacity);
        spares->put(std::move(memory));
    }
}

void Buffer::trim_pool() {
    for (Spares<Memory>& spares : pool) spares.trim();
}

}  // namespace evenkeel
