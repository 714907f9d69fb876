#pragma once

#include <array>
#include <cstddef>

struct event;  // NOLINT(readability-identifier-naming): libevent's name

namespace evenkeel::event {

/// Room for libevent's `struct event`, so that it needs neither an allocation nor libevent's headers.
class EventStorage {
public:
    static constexpr std::size_t size = 128;

    ::event* get() { return reinterpret_cast<::event*>(bytes_.data()); }

private:
    alignas(void*) std::array<std::byte, size> bytes_;
};

}  // namespace evenkeel::event
