#include "evenkeel/tls/client.h"

#include <openssl/err.h>
#include <sys/stat.h>

#include <cstdlib>
#include <new>

#include "evenkeel/tls/session.h"
#include "pem.h"

namespace evenkeel::tls {
namespace {

using Context = std::unique_ptr<SSL_CTX, void (*)(SSL_CTX*)>;

Context new_context() {
    Context context(SSL_CTX_new(TLS_client_method()), SSL_CTX_free);
    if (!context) throw std::bad_alloc();
    return context;
}

std::optional<CredentialFlaw> install(SSL_CTX* context, const Credentials& credentials) {
    if (const Result<> done = credentials.ca ? trust(context, *credentials.ca) : Result<>(); !done)
        return {{"ca", done.error().message}};
    if (!credentials.cert || !credentials.key) return std::nullopt;
    if (const Result<> done = use_chain(context, *credentials.cert); !done)
        return {{"cert", done.error().message}};
    if (const Result<> done = use_key(context, *credentials.key); !done)
        return {{"key", done.error().message}};
    return std::nullopt;
}

/// Changes when the system's trusted certificates do.
std::int64_t system_ca_stamp() {
    const char* chosen = secure_getenv(X509_get_default_cert_file_env());
    struct stat status{};
    ::stat(chosen != nullptr ? chosen : X509_get_default_cert_file(), &status);
    return status.st_mtim.tv_sec * 1'000'000'000 + status.st_mtim.tv_nsec;
}

}  // namespace

std::optional<CredentialFlaw> find_flaw(const Credentials& credentials) {
    return install(new_context().get(), credentials);
}

ClientContext::ClientContext(Credentials credentials)
    : credentials_(std::move(credentials)), system_ca_stamp_(system_ca_stamp()), context_(new_context()) {
    SSL_CTX_set_min_proto_version(get(), TLS1_2_VERSION);
    SSL_CTX_set_options(get(), SSL_OP_NO_RENEGOTIATION);
    SSL_CTX_set_mode(get(), SSL_MODE_RELEASE_BUFFERS);
    SSL_CTX_set_session_cache_mode(get(), SSL_SESS_CACHE_CLIENT | SSL_SESS_CACHE_NO_INTERNAL_STORE);
    SSL_CTX_sess_set_new_cb(get(), Session::keep_for_resumption);
    // Whatever `ca` holds is trusted, an intermediate or the backend's own certificate too.
    X509_VERIFY_PARAM_set_flags(SSL_CTX_get0_param(get()), X509_V_FLAG_PARTIAL_CHAIN);
    if (!credentials_.ca) SSL_CTX_set_default_verify_paths(get());
    install(get(), credentials_);
    ERR_clear_error();
}

bool ClientContext::is_current_for(const Credentials& credentials) const {
    return credentials == credentials_ && (credentials.ca || system_ca_stamp() == system_ca_stamp_);
}

Client::Client(Target target) : target_(std::move(target)), resumable_(nullptr, SSL_SESSION_free) {}

}  // namespace evenkeel::tls
