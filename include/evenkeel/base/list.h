#pragma once

#include "evenkeel/base/non_movable.h"

namespace evenkeel {

template <typename T>
class List;

/// The intrusive hook by which a `T` can be in one `List<T>`. It leaves the list when destroyed.
template <typename T>
class Link : NonMovable {
public:
    ~Link() { unlink(); }

    bool is_linked() const { return next_ != this; }

    void unlink() {
        previous_->next_ = next_;
        next_->previous_ = previous_;
        previous_ = next_ = this;
    }

private:
    friend T;
    friend class List<T>;

    Link() = default;

    void link_before(Link& other) {
        unlink();
        previous_ = other.previous_;
        next_ = &other;
        previous_->next_ = this;
        other.previous_ = this;
    }

    Link* previous_ = this;
    Link* next_ = this;
};

/// A list that neither owns nor allocates.
template <typename T>
class List {
public:
    bool empty() const { return !ends_.is_linked(); }
    T& front() { return static_cast<T&>(*ends_.next_); }
    T& back() { return static_cast<T&>(*ends_.previous_); }
    void push_back(Link<T>& item) { item.link_before(ends_); }

    /// The first item for which the predicate holds, or null.
    template <typename Fits>
    T* find(Fits fits) {
        for (Link<T>* link = ends_.next_; link != &ends_; link = link->next_) {
            if (fits(static_cast<const T&>(*link))) return static_cast<T*>(link);
        }
        return nullptr;
    }

    /// Visits each present item once. `visit` may add and remove any items.
    template <typename Visit>
    void for_each(Visit visit) {
        List unvisited;
        while (!empty()) unvisited.push_back(*ends_.next_);
        while (!unvisited.empty()) {
            T& item = unvisited.front();
            push_back(item);
            visit(item);
        }
    }

private:
    Link<T> ends_;
};

}  // namespace evenkeel
