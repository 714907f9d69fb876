#pragma once

#include <algorithm>
#include <cstddef>
#include <utility>
#include <vector>

namespace evenkeel {

/// A free list, most recently used first. It shrinks again after a burst.
template <typename T>
class Spares {
public:
    bool empty() const { return items_.empty(); }

    T take() {
        T item = std::move(items_.back());
        items_.pop_back();
        untouched_ = std::min(untouched_, items_.size());
        return item;
    }

    void put(T item) { items_.push_back(std::move(item)); }

    /// Drops those that have not been taken since the last call.
    void trim() {
        items_.erase(items_.begin(), items_.begin() + static_cast<std::ptrdiff_t>(untouched_));
        untouched_ = items_.size();
    }

private:
    std::vector<T> items_;
    std::size_t untouched_ = 0;
};

}  // namespace evenkeel
