#pragma once

#include <memory>
#include <span>

#include "evenkeel/base/address.h"
#include "evenkeel/base/fd.h"
#include "evenkeel/base/result.h"

namespace evenkeel::net {

/// A listening TCP socket. Every worker accepts from the same one, so a wedged worker is handed nothing,
/// and a second instance on the port is an error. It closes when the last of them lets go.
struct ListenSocket {
    HostPort address;
    Fd fd;
};

using SharedSocket = std::shared_ptr<const ListenSocket>;

/// Returns the one of `ours` that has this address, or else binds a new one. The new one may overlap
/// with ours, as when a reload turns ":80" into "10.0.0.1:80". An empty host means every address.
Result<SharedSocket> listen_on(const HostPort& address, std::span<const SharedSocket> ours);

}  // namespace evenkeel::net
