#pragma once

namespace evenkeel::tls {

/// Call it before any other use of OpenSSL. At exit nats.c frees some of OpenSSL's memory, and OpenSSL's own
/// clean-up would then crash on it.
void skip_cleanup_at_exit();

}  // namespace evenkeel::tls
