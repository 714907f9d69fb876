#include "evenkeel/tls/library.h"

#include <openssl/ssl.h>

#include <vector>

namespace evenkeel::tls {

void skip_cleanup_at_exit() {
    OPENSSL_init_crypto(OPENSSL_INIT_NO_ATEXIT, nullptr);
}

bool without_system_authorities(const std::function<void()>& make) {
    thread_local std::vector<SSL_CTX*>* made_here = nullptr;
    // OpenSSL calls this for each new context.
    static const int index = SSL_CTX_get_ex_new_index(
        0, nullptr,
        [](void* context, void*, CRYPTO_EX_DATA*, int, long, void*) {
            if (made_here != nullptr && SSL_CTX_up_ref(static_cast<SSL_CTX*>(context)) == 1)
                made_here->push_back(static_cast<SSL_CTX*>(context));
        },
        nullptr, nullptr);

    std::vector<SSL_CTX*> made;
    made_here = &made;
    make();
    made_here = nullptr;
    for (SSL_CTX* context : made) {
        SSL_CTX_set_cert_store(context, X509_STORE_new());
        X509_VERIFY_PARAM_set_flags(SSL_CTX_get0_param(context), X509_V_FLAG_PARTIAL_CHAIN);
        SSL_CTX_free(context);
    }
    return index >= 0 && !made.empty();
}

}  // namespace evenkeel::tls
