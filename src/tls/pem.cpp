#include "pem.h"

#include <openssl/err.h>
#include <openssl/pem.h>

#include <new>
#include <vector>

#include "errors.h"

namespace evenkeel::tls {
namespace {

auto open(std::string_view text) {
    return std::unique_ptr<BIO, int (*)(BIO*)>(
        BIO_new_mem_buf(text.empty() ? "" : text.data(), static_cast<int>(text.size())), BIO_free);
}

/// Without this, OpenSSL would ask on the terminal.
int no_passphrase(char* /*buffer*/, int /*size*/, int /*is_writing*/, void* /*context*/) {
    return -1;
}

Error lacks(std::string_view what, std::string_view text) {
    const bool is_der = text.starts_with("\x30\x82") || text.starts_with("\x30\x81");
    return {"holds no " + std::string(what) + " in PEM form" +
            (is_der ? "; it looks like DER or PKCS#12, which openssl can convert" : "")};
}

Result<> trust(SSL_CTX* context, std::string_view pem) {
    const auto certificates = read_certificates(pem);
    if (!certificates) return certificates.error();
    for (const Certificate& certificate : *certificates) {
        if (X509_STORE_add_cert(SSL_CTX_get_cert_store(context), certificate.get()) != 1 ||
            SSL_CTX_add_client_CA(context, certificate.get()) != 1)
            return Error{"cannot be used: " + take_error()};
    }
    return {};
}

Result<> use_chain(SSL_CTX* context, std::string_view pem) {
    const auto certificates = read_certificates(pem);
    if (!certificates) return certificates.error();
    for (const Certificate& certificate : *certificates) {
        const bool is_leaf = certificate == certificates->front();
        if ((is_leaf ? SSL_CTX_use_certificate(context, certificate.get())
                     : SSL_CTX_add1_chain_cert(context, certificate.get())) != 1)
            return Error{"cannot be used: " + take_error()};
    }
    return {};
}

Result<> use_key(SSL_CTX* context, std::string_view pem) {
    const std::unique_ptr<EVP_PKEY, void (*)(EVP_PKEY*)> key(
        PEM_read_bio_PrivateKey(open(pem).get(), nullptr, no_passphrase, nullptr), EVP_PKEY_free);
    const bool matches = key && X509_check_private_key(SSL_CTX_get0_certificate(context), key.get()) == 1;
    ERR_clear_error();
    if (!key && pem.find("ENCRYPTED") != std::string_view::npos)
        return Error{"is protected by a passphrase; remove it with openssl pkey"};
    if (!key) return lacks("private key", pem);
    if (!matches) return Error{"does not match the certificate"};
    if (SSL_CTX_use_PrivateKey(context, key.get()) != 1) return Error{"cannot be used: " + take_error()};
    return {};
}

}  // namespace

Result<std::vector<Certificate>> read_certificates(std::string_view pem) {
    std::vector<Certificate> certificates;
    const auto input = open(pem);
    while (X509* next = PEM_read_bio_X509_AUX(input.get(), nullptr, no_passphrase, nullptr))
        certificates.emplace_back(next, X509_free);
    const bool reached_end = ERR_GET_REASON(ERR_peek_last_error()) == PEM_R_NO_START_LINE;
    const std::string error = take_error();
    if (!reached_end) return Error{"holds a damaged certificate: " + error};
    if (certificates.empty()) return lacks("certificate", pem);
    return certificates;
}

Context new_context(const SSL_METHOD* method) {
    Context context(SSL_CTX_new(method), SSL_CTX_free);
    if (!context) throw std::bad_alloc();
    SSL_CTX_set_min_proto_version(context.get(), TLS1_2_VERSION);
    SSL_CTX_set_options(context.get(), SSL_OP_NO_RENEGOTIATION);
    SSL_CTX_set_mode(context.get(), SSL_MODE_RELEASE_BUFFERS | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
    // Whatever a file of authorities holds is trusted, an intermediate or the peer's own certificate too.
    X509_VERIFY_PARAM_set_flags(SSL_CTX_get0_param(context.get()), X509_V_FLAG_PARTIAL_CHAIN);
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

}  // namespace evenkeel::tls
