#pragma once

#include <ucontext.h>

#include <cstddef>
#include <functional>

#include "evenkeel/base/non_movable.h"

namespace evenkeel::event {

/// Runs a function on a stack of its own, so that it can stop deep inside a library that only knows how to
/// wait. It stays on one thread, and must have finished, or never begun, when it is destroyed.
class Fiber : NonMovable {
public:
    /// `body` must not throw. Throws std::system_error if there is no memory for the stack.
    explicit Fiber(std::function<void()> body);
    ~Fiber();

    /// Runs the body until it yields or returns.
    void resume();
    /// From within the body: goes back to the caller of `resume`.
    void yield();
    bool is_suspended() const { return is_suspended_; }

private:
    /// One of the two ends of a switch.
    struct Side {
        ucontext_t context{};
        // For the sanitizers.
        const void* stack = nullptr;
        std::size_t stack_size = 0;
        void* tsan_fiber = nullptr;
    };

    static void enter();
    static void switch_to(Side& next, Side& current, bool will_return);

    std::function<void()> body_;
    void* memory_;
    Side inside_;
    Side outside_;
    bool is_suspended_ = false;
};

}  // namespace evenkeel::event
