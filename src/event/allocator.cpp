#include "allocator.h"

#include <event2/event.h>

#include <algorithm>
#include <cstddef>
#include <cstring>
#include <memory_resource>
#include <mutex>
#include <new>

namespace evenkeel::event {
namespace {

/// Before each block, since the pool must be told the size of what comes back.
struct alignas(std::max_align_t) Header {
    std::size_t size;
};

std::mutex pool_mutex;

std::pmr::memory_resource& pool() {
    static std::pmr::unsynchronized_pool_resource resource({.largest_required_pool_block = 64});
    return resource;
}

Header* header_of(void* block) {
    return static_cast<Header*>(block) - 1;
}

void* allocate(std::size_t size) noexcept {
    const std::scoped_lock lock(pool_mutex);
    try {
        return new (pool().allocate(sizeof(Header) + size)) Header{size} + 1;
    } catch (const std::bad_alloc&) {
        return nullptr;
    }
}

void release(void* block) noexcept {
    const std::scoped_lock lock(pool_mutex);
    if (block != nullptr) pool().deallocate(header_of(block), sizeof(Header) + header_of(block)->size);
}

void* resize(void* block, std::size_t size) noexcept {
    void* moved = allocate(size);
    if (moved != nullptr && block != nullptr) {
        std::memcpy(moved, block, std::min(size, header_of(block)->size));
        release(block);
    }
    return moved;
}

}  // namespace

void give_libevent_its_own_memory() {
    static std::once_flag once;
    std::call_once(once, event_set_mem_functions, allocate, resize, release);
}

}  // namespace evenkeel::event
