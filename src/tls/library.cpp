#include "evenkeel/tls/library.h"

#include <openssl/crypto.h>

namespace evenkeel::tls {

void skip_cleanup_at_exit() {
    OPENSSL_init_crypto(OPENSSL_INIT_NO_ATEXIT, nullptr);
}

}  // namespace evenkeel::tls
