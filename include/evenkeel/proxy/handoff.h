#pragma once

#include <atomic>
#include <utility>

#include "evenkeel/base/address.h"
#include "evenkeel/base/fd.h"

namespace evenkeel::proxy {

/// A client that one worker has accepted and offers to another. Whichever of them asks first gets it.
class Handoff {
public:
    Handoff(Fd socket, const IpAddress& from, const void* to)
        : peer(from), listener(to), socket_(std::move(socket)) {}

    Fd take() { return is_taken_.exchange(true) ? Fd() : std::move(socket_); }
    bool is_taken() const { return is_taken_; }

    const IpAddress peer;
    const void* const listener;  ///< Its `connections`, only to know it by.

private:
    Fd socket_;
    std::atomic<bool> is_taken_ = false;
};

}  // namespace evenkeel::proxy
