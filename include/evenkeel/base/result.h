#pragma once

#include <string>
#include <utility>
#include <variant>

namespace evenkeel {

/// What went wrong, in words an operator can act on.
struct Error {
    std::string message;
};

/// A value, or the reason there is none. `Result<>` carries success alone.
template <typename T = std::monostate, typename E = Error>
class [[nodiscard]] Result {
public:
    Result() = default;
    Result(T value) : state_(std::in_place_index<0>, std::move(value)) {}
    Result(E error) : state_(std::in_place_index<1>, std::move(error)) {}

    explicit operator bool() const { return state_.index() == 0; }

    T& operator*() { return std::get<0>(state_); }
    const T& operator*() const { return std::get<0>(state_); }
    T* operator->() { return &**this; }
    const T* operator->() const { return &**this; }

    const E& error() const { return std::get<1>(state_); }

private:
    std::variant<T, E> state_;
};

/// The system's words for an errno value, in lower case: "connection refused".
std::string errno_text(int code);

/// "`what`: " and the words for the current errno.
Error errno_error(const std::string& what);

}  // namespace evenkeel
