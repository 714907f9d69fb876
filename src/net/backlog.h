#pragma once

#include <functional>

#include "evenkeel/base/address.h"
#include "evenkeel/base/fd.h"
#include "evenkeel/event/loop.h"

/// Where TCP would go on trying, a Unix socket with a full backlog says EAGAIN, and never says when there is
/// room. So connections to such a socket wait here, on their own thread and in order.
namespace evenkeel::net::backlog {

/// With 0, or the error of the last try. It must not call back into this.
using OnDialled = std::function<void(int error)>;

bool has_waiters(const SocketAddress& address);
void join(event::Loop& loop, const Fd& socket, const SocketAddress& address, OnDialled on_dialled);
void leave(const Fd& socket);

}  // namespace evenkeel::net::backlog
