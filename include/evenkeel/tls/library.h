#pragma once

#include <functional>

namespace evenkeel::tls {

/// Call it before any other use of OpenSSL. At exit nats.c frees some of OpenSSL's memory, and OpenSSL's own
/// clean-up would then crash on it.
void skip_cleanup_at_exit();

/// Calls `make`, and has each context that it makes on this thread trust no authority. Returns whether it
/// made any. This is for a library that always loads the system's authorities, and keeps its context to
/// itself.
bool without_system_authorities(const std::function<void()>& make);

}  // namespace evenkeel::tls
