#pragma once

#include <atomic>
#include <utility>

#include "evenkeel/base/address.h"
#include "evenkeel/base/fd.h"

namespace evenkeel::proxy {

/// A client's socket that one worker has accepted and offers to another. The first worker to call `take` gets
/// it.
class Handoff {
public:
    Handoff(Fd socket, const IpAddress& from, const void* to)
        : peer(from), listener(to), socket_(std::move(socket)) {}

    Fd take() { return is_taken_.exchange(true) ? Fd() : std::move(socket_); }
    bool is_taken() const { return is_taken_; }

    const IpAddress peer;
    const void* const listener;  ///< The listener's `connections`, used only as its identity.

private:
    Fd socket_;
    std::atomic<bool> is_taken_ = false;
};

}  // namespace evenkeel::proxy
