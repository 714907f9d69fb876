#include "evenkeel/http/session_memory.h"

#include <malloc.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <functional>
#include <utility>

namespace evenkeel::http {
namespace {

/// Free blocks of one size, each with the address of the next in it.
struct FreeList {
    void* first;
    std::size_t count;
};

constexpr std::size_t size_step = 8;
constexpr std::size_t size_classes = 256;
/// With all classes full, a thread keeps 4 MiB. The sanitizers must see each block being freed.
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
constexpr std::size_t most_bytes_a_class = 0;
#else
constexpr std::size_t most_bytes_a_class = 32768;
#endif

thread_local std::array<FreeList, size_classes> free_lists;

std::size_t page_size() {
    static const auto size = static_cast<std::size_t>(::sysconf(_SC_PAGESIZE));
    return size;
}

void* take(std::size_t size) {
    // glibc's blocks have 24, 40, 56... usable bytes.
    const std::size_t index = std::max<std::size_t>((size + size_step - 1) / size_step, 3) | 1;
    if (index >= size_classes || free_lists[index].count == 0) return std::malloc(size);
    FreeList& list = free_lists[index];
    --list.count;
    return std::exchange(list.first, *static_cast<void**>(list.first));
}

void give_back(void* memory) {
    const std::size_t size = ::malloc_usable_size(memory);
    const std::size_t index = size / size_step;
    if (index >= size_classes || index == 0 || (free_lists[index].count + 1) * size > most_bytes_a_class)
        return std::free(memory);
    ++free_lists[index].count;
    *static_cast<void**>(memory) = std::exchange(free_lists[index].first, memory);
}

}  // namespace

void* SessionMemory::allocate(std::size_t size) {
    if (is_sealed_ || size < page_size() || !pages_.back().empty()) return take(size);
    void* memory = nullptr;
    if (::posix_memalign(&memory, page_size(), size) != 0) return nullptr;
    pages_.at(pages_.front().empty() ? 0 : 1) = {static_cast<char*>(memory), size - size % page_size()};
    return memory;
}

void* SessionMemory::allocate_zeroed(std::size_t count, std::size_t size) {
    void* memory = size != 0 && count > SIZE_MAX / size ? nullptr : allocate(count * size);
    return memory != nullptr ? std::memset(memory, 0, count * size) : nullptr;
}

void* SessionMemory::resize(void* memory, std::size_t size) {
    if (memory == nullptr) return allocate(size);
    forget(memory);
    return std::realloc(memory, size);
}

void SessionMemory::release(void* memory) {
    if (memory == nullptr) return;
    forget(memory);
    give_back(memory);
}

void SessionMemory::forget(const void* memory) {
    for (std::span<char>& block : pages_) {
        if (block.data() == memory) block = {};
    }
}

void SessionMemory::shrink() {
    if (output_ == nullptr) return;
    const std::less<const void*> is_before;
    for (const std::span<char> block : pages_) {
        const bool is_scratch =
            !is_before(output_, block.data()) && is_before(output_, block.data() + block.size());
        if (!block.empty() && (is_scratch || std::ranges::all_of(block, std::logical_not())))
            ::madvise(block.data(), block.size(), MADV_DONTNEED);
    }
    output_ = nullptr;
}

}  // namespace evenkeel::http
