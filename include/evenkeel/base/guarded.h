#pragma once

#include <mutex>

namespace evenkeel {

/// A value that threads share under a lock. Workers use none to forward a request.
template <typename T>
class Guarded {
public:
    /// Whatever `use` returns is a copy.
    template <typename Use>
    auto with(Use use) {
        const std::lock_guard lock(mutex_);
        return use(value_);
    }

    template <typename Use>
    auto with(Use use) const {
        const std::lock_guard lock(mutex_);
        return use(value_);
    }

private:
    mutable std::mutex mutex_;
    T value_;
};

}  // namespace evenkeel
