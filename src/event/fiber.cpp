#include "evenkeel/event/fiber.h"

#include <sys/mman.h>

#include <cerrno>
#include <system_error>
#include <utility>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#endif
#ifdef __SANITIZE_THREAD__
#include <sanitizer/tsan_interface.h>
#endif

namespace evenkeel::event {
namespace {

/// Only the pages that are touched cost memory.
constexpr std::size_t stack_size = 512 << 10;
constexpr std::size_t guard_size = 64 << 10;

thread_local Fiber* entering = nullptr;

}  // namespace

Fiber::Fiber(std::function<void()> body)
    : body_(std::move(body)),
      memory_(::mmap(nullptr, guard_size + stack_size, PROT_READ | PROT_WRITE,
                     MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0)) {
    if (memory_ == MAP_FAILED) throw std::system_error(errno, std::generic_category());
    ::mprotect(memory_, guard_size, PROT_NONE);
    ::getcontext(&inside_.context);
    inside_.context.uc_stack = {static_cast<char*>(memory_) + guard_size, 0, stack_size};
    ::makecontext(&inside_.context, enter, 0);
    inside_.stack = inside_.context.uc_stack.ss_sp;
    inside_.stack_size = stack_size;
#ifdef __SANITIZE_THREAD__
    inside_.tsan_fiber = __tsan_create_fiber(0);
    outside_.tsan_fiber = __tsan_get_current_fiber();
#endif
}

Fiber::~Fiber() {
#ifdef __SANITIZE_THREAD__
    __tsan_destroy_fiber(inside_.tsan_fiber);
#endif
#ifdef __SANITIZE_ADDRESS__
    __asan_unpoison_memory_region(inside_.stack, stack_size);
#endif
    ::munmap(memory_, guard_size + stack_size);
}

void Fiber::resume() {
    entering = this;
    is_suspended_ = false;
    switch_to(inside_, outside_, true);
}

void Fiber::yield() {
    is_suspended_ = true;
    switch_to(outside_, inside_, true);
}

void Fiber::enter() {
    Fiber& self = *entering;
#ifdef __SANITIZE_ADDRESS__
    __sanitizer_finish_switch_fiber(nullptr, &self.outside_.stack, &self.outside_.stack_size);
#endif
    self.body_();
    switch_to(self.outside_, self.inside_, false);
}

void Fiber::switch_to(Side& next, Side& current, [[maybe_unused]] bool will_return) {
#ifdef __SANITIZE_THREAD__
    __tsan_switch_to_fiber(next.tsan_fiber, 0);
#endif
#ifdef __SANITIZE_ADDRESS__
    void* saved = nullptr;
    __sanitizer_start_switch_fiber(will_return ? &saved : nullptr, next.stack, next.stack_size);
#endif
    ::swapcontext(&current.context, &next.context);
#ifdef __SANITIZE_ADDRESS__
    __sanitizer_finish_switch_fiber(saved, nullptr, nullptr);
#endif
}

}  // namespace evenkeel::event
