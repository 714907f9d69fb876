#pragma once

#include "evenkeel/discovery/resolver.h"
#include "evenkeel/discovery/source.h"

namespace evenkeel::discovery {

/// What the resolver must track for a backend. Nothing for an IP address or a Unix socket.
std::optional<std::string> name_to_look_up(const config::Backend& backend);

/// With the addresses that the resolver has now.
Target resolve(const config::Backend& backend, const Resolver& resolver);

}  // namespace evenkeel::discovery
