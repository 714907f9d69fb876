#include "evenkeel/tls/client.h"

#include <openssl/err.h>
#include <sys/stat.h>

#include <cstdlib>

#include "evenkeel/tls/session.h"
#include "pem.h"

namespace evenkeel::tls {
namespace {

/// Changes when the system's trusted certificates do.
std::int64_t system_ca_stamp() {
    const char* chosen = secure_getenv(X509_get_default_cert_file_env());
    struct stat status{};
    ::stat(chosen != nullptr ? chosen : X509_get_default_cert_file(), &status);
    return status.st_mtim.tv_sec * 1'000'000'000 + status.st_mtim.tv_nsec;
}

}  // namespace

std::optional<CredentialFlaw> find_flaw(const Credentials& credentials) {
    return install(new_context(TLS_client_method()).get(), credentials);
}

ClientContext::ClientContext(Credentials credentials)
    : credentials_(std::move(credentials)),
      system_ca_stamp_(system_ca_stamp()),
      context_(new_context(TLS_client_method())) {
    SSL_CTX_set_session_cache_mode(get(), SSL_SESS_CACHE_CLIENT | SSL_SESS_CACHE_NO_INTERNAL_STORE);
    SSL_CTX_sess_set_new_cb(get(), Session::keep_for_resumption);
    if (!credentials_.ca) SSL_CTX_set_default_verify_paths(get());
    install(get(), credentials_);
    ERR_clear_error();
}

bool ClientContext::is_current_for(const Credentials& credentials) const {
    return credentials == credentials_ && (credentials.ca || system_ca_stamp() == system_ca_stamp_);
}

Client::Client(Target target) : target_(std::move(target)), resumable_(nullptr, SSL_SESSION_free) {}

}  // namespace evenkeel::tls
