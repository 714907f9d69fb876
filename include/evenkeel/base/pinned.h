#pragma once

namespace evenkeel {

/// Base of objects that others point to, and that therefore can be neither copied nor moved.
class Pinned {
public:
    Pinned(const Pinned&) = delete;
    Pinned& operator=(const Pinned&) = delete;

protected:
    Pinned() = default;
    ~Pinned() = default;
};

}  // namespace evenkeel
