#pragma once

namespace evenkeel {

/// Base of objects that others point to, and that therefore can be neither copied nor moved.
class NonMovable {
public:
    NonMovable(const NonMovable&) = delete;
    NonMovable& operator=(const NonMovable&) = delete;

protected:
    NonMovable() = default;
    ~NonMovable() = default;
};

}  // namespace evenkeel
