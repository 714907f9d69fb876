#pragma once

#include <cstddef>

#include "evenkeel/base/fd.h"
#include "evenkeel/base/time.h"

/// TCP socket options and queries. Each call is harmless on a Unix socket.
namespace evenkeel::net {

/// Probes a peer that has been silent for `idle`, and gives it up after as long again. Zero turns that off.
/// On a listening socket, it applies to those that connect from now on.
void set_keepalive(const Fd& socket, Duration idle);

/// Of the bytes that the kernel has taken, those that the peer has not acknowledged.
std::size_t unacknowledged_bytes(const Fd& socket);

/// Whether the peer has ignored what we sent for as long as keepalive would wait, which does not run while
/// data is outstanding. TCP_USER_TIMEOUT would also cut a peer that answers with a zero window.
bool has_peer_vanished(const Fd& socket);

/// Keeps the kernel from taking much more than it can send, so that new output need not wait behind that.
void limit_unsent_bytes(const Fd& socket);

}  // namespace evenkeel::net
