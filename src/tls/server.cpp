#include "evenkeel/tls/server.h"

#include <openssl/core_names.h>
#include <openssl/err.h>
#include <openssl/rand.h>
#include <openssl/x509v3.h>

#include <algorithm>
#include <cstring>
#include <map>
#include <set>

#include "evenkeel/base/hash.h"
#include "evenkeel/base/text.h"
#include "evenkeel/tls/managed_certificates.h"
#include "evenkeel/tls/session.h"
#include "pem.h"

namespace evenkeel::tls {
namespace {

/// Forward secrecy and AEAD only, as HTTP/2 requires. TLS 1.3 has no others.
constexpr const char* ciphers = "ECDHE+AESGCM:ECDHE+CHACHA20";

constexpr std::string_view challenge_protocol =
    "\x0a"
    "acme-tls/1";  // As ALPN writes it.

std::string_view extension_in_hello(SSL* ssl, unsigned type) {
    const unsigned char* data = nullptr;
    std::size_t size = 0;
    SSL_client_hello_get0_ext(ssl, type, &data, &size);
    return {reinterpret_cast<const char*>(data), size};
}

std::string canonical(std::string_view name) {
    return to_lower(name.substr(0, name.size() - (name.ends_with('.') ? 1 : 0)));
}

bool is_valid_now(SSL_CTX* holder) {
    const X509* certificate = SSL_CTX_get0_certificate(holder);
    return X509_cmp_current_time(X509_get0_notBefore(certificate)) < 0 &&
           X509_cmp_current_time(X509_get0_notAfter(certificate)) > 0;
}

void put_on(SSL* ssl, SSL_CTX* holder) {
    STACK_OF(X509)* chain = nullptr;
    SSL_CTX_get0_chain_certs(holder, static_cast<void*>(&chain));
    if (SSL_use_cert_and_key(ssl, SSL_CTX_get0_certificate(holder), SSL_CTX_get0_privatekey(holder), chain,
                             0) != 1)
        ERR_clear_error();
}

}  // namespace

/// Certificates are put on each connection, not kept in contexts of their own. Switching contexts would
/// mean repeating every other setting in each, and one forgotten would be a way round it.
class ServerContext::Identities {
public:
    Identities(const ServerSettings& settings, std::shared_ptr<const ManagedCertificates> managed)
        : managed_names_(settings.managed_names.begin(), settings.managed_names.end()),
          first_managed_name_(managed_names_.empty() ? "" : settings.managed_names.front()),
          managed_(std::move(managed)) {
        std::vector<std::string> default_names;
        for (const Credentials& credentials : settings.identities) {
            SSL_CTX* holder = holders_.emplace_back(new_context(TLS_server_method())).get();
            install(holder, credentials);
            const std::vector<std::string> names = names_of(SSL_CTX_get0_certificate(holder));
            for (const std::string& name : names) by_name_[name].push_back(holder);
            if (defaults_.empty()) default_names = names;
            if (names == default_names) defaults_.push_back(holder);
        }
    }

    /// One for each type of key; OpenSSL picks what the client can use. False if there is none.
    bool offer_on(SSL* ssl) const {
        const char* asked = SSL_get_servername(ssl, TLSEXT_NAMETYPE_host_name);
        const std::string name = canonical(asked != nullptr ? asked : "");
        std::shared_ptr<SSL_CTX> managed = find_managed(ManagedCertificates::Use::clients, name);
        if (!managed && holders_.empty())
            managed = find_managed(ManagedCertificates::Use::clients, first_managed_name_);
        const std::vector<SSL_CTX*> chosen = choose(name, managed.get());
        for (SSL_CTX* holder : chosen) put_on(ssl, holder);
        return !chosen.empty();
    }

    std::shared_ptr<SSL_CTX> find_managed(ManagedCertificates::Use use, const std::string& name) const {
        return managed_names_.contains(name) ? managed_->find(use, name) : nullptr;
    }

private:
    /// The closest match that is valid now. If none is, the closest, so that the client can tell what is
    /// wrong.
    std::vector<SSL_CTX*> choose(const std::string& name, SSL_CTX* managed) const {
        const std::vector<SSL_CTX*> only_managed{managed};
        std::vector<const std::vector<SSL_CTX*>*> matches;
        if (managed != nullptr) matches.push_back(&only_managed);
        for (const std::string& key : {name, "*" + name.substr(std::min(name.find('.'), name.size()))}) {
            if (const auto found = by_name_.find(key); found != by_name_.end())
                matches.push_back(&found->second);
        }
        if (matches.empty()) matches.push_back(&defaults_);
        std::vector<SSL_CTX*> valid;
        for (const std::vector<SSL_CTX*>* holders : matches) {
            std::ranges::copy_if(*holders, std::back_inserter(valid), is_valid_now);
            if (!valid.empty()) return valid;
        }
        return *matches.front();
    }

    std::vector<Context> holders_;
    std::map<std::string, std::vector<SSL_CTX*>> by_name_;
    std::vector<SSL_CTX*> defaults_;
    std::set<std::string> managed_names_;
    std::string first_managed_name_;
    std::shared_ptr<const ManagedCertificates> managed_;
};

struct ServerContext::Callbacks {
    static const ServerContext& of(SSL* ssl) {
        return *static_cast<const ServerContext*>(SSL_CTX_get_app_data(SSL_get_SSL_CTX(ssl)));
    }

    static bool& is_challenge(SSL* ssl) {
        return static_cast<Session*>(SSL_get_app_data(ssl))->is_challenge_;
    }

    static int choose_certificate(SSL* ssl, void* /*argument*/) {
        return is_challenge(ssl) || of(ssl).identities_->offer_on(ssl) ? 1 : 0;
    }

    /// TLS-ALPN-01 (RFC 8737). The authority has no client certificate, so its session must never carry data.
    static void notice_challenge(SSL* ssl, std::string_view server_names) {
        constexpr std::size_t list_length = 2;
        constexpr std::size_t before_name = list_length + 3;  // The name's type and length.
        const std::string_view protocols =
            extension_in_hello(ssl, TLSEXT_TYPE_application_layer_protocol_negotiation);
        if (protocols.size() != list_length + challenge_protocol.size() ||
            !protocols.ends_with(challenge_protocol) || server_names.size() <= before_name)
            return;
        const std::shared_ptr<SSL_CTX> holder = of(ssl).identities_->find_managed(
            ManagedCertificates::Use::challenge, canonical(server_names.substr(before_name)));
        if (!holder) return;
        is_challenge(ssl) = true;
        put_on(ssl, holder.get());
        SSL_set_verify(ssl, SSL_VERIFY_NONE, nullptr);
        SSL_set_options(ssl, SSL_OP_NO_TICKET);
    }

    /// A session resumes only in its realm, and under the name that it was made for (RFC 6066, 3).
    static int on_hello(SSL* ssl, int* /*alert*/, void* /*argument*/) {
        const std::string_view server_names = extension_in_hello(ssl, TLSEXT_TYPE_server_name);
        if (!of(ssl).settings_.managed_names.empty()) notice_challenge(ssl, server_names);
        const std::uint64_t name_hash = stable_hash(server_names);
        auto scope = of(ssl).realm_digest_;
        std::memcpy(scope.data(), &name_hash, sizeof name_hash);
        if (is_challenge(ssl)) scope.fill(0);
        return SSL_set_session_id_context(ssl, scope.data(), scope.size());
    }

    /// A TLS 1.2 session keeps the server name only if the server acknowledged it.
    static int acknowledge_name(SSL* /*ssl*/, int* /*alert*/, void* /*argument*/) {
        return SSL_TLSEXT_ERR_OK;
    }

    static int choose_protocol(SSL* ssl, const unsigned char** chosen, unsigned char* size,
                               const unsigned char* offered, unsigned offered_size, void* /*argument*/) {
        const std::string_view ours = is_challenge(ssl) ? challenge_protocol : of(ssl).protocol_list_;
        if (ours.empty()) return SSL_TLSEXT_ERR_NOACK;
        const int result = SSL_select_next_proto(const_cast<unsigned char**>(chosen), size,
                                                 reinterpret_cast<const unsigned char*>(ours.data()),
                                                 static_cast<unsigned>(ours.size()), offered, offered_size);
        return result == OPENSSL_NPN_NEGOTIATED ? SSL_TLSEXT_ERR_OK : SSL_TLSEXT_ERR_ALERT_FATAL;
    }

    static int use_ticket_key(SSL* ssl, unsigned char* name, unsigned char* iv, EVP_CIPHER_CTX* cipher,
                              EVP_MAC_CTX* mac, int is_sealing) {
        constexpr std::size_t name_size = 16;
        constexpr std::size_t secret_size = 32;
        const TicketKeys& keys = *of(ssl).ticket_keys_;
        std::optional<TicketKeys::Key> key =
            is_sealing != 0 ? keys.newest()
                            : keys.find(std::span<const std::uint8_t, name_size>(name, name_size));
        if (!key) return 0;
        if (is_sealing != 0) std::copy_n(key->bytes.begin(), name_size, name);

        std::string digest = "SHA256";
        const std::array parameters{
            OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST, digest.data(), 0),
            OSSL_PARAM_construct_octet_string(OSSL_MAC_PARAM_KEY, &key->bytes[name_size], secret_size),
            OSSL_PARAM_construct_end()};
        const bool is_ready = (is_sealing == 0 || RAND_bytes(iv, EVP_MAX_IV_LENGTH) == 1) &&
                              EVP_CipherInit_ex(cipher, EVP_aes_256_cbc(), nullptr,
                                                &key->bytes[name_size + secret_size], iv, is_sealing) == 1 &&
                              EVP_MAC_CTX_set_params(mac, parameters.data()) == 1;
        return is_ready ? 1 : -1;
    }
};

ServerContext::ServerContext(ServerSettings settings, std::shared_ptr<const TicketKeys> ticket_keys,
                             std::shared_ptr<const ManagedCertificates> managed)
    : settings_(std::move(settings)),
      ticket_keys_(std::move(ticket_keys)),
      context_(new_context(TLS_server_method())) {
    SSL_CTX_set_app_data(get(), this);
    SSL_CTX_set_min_proto_version(get(),
                                  settings_.min_version == Version::v1_3 ? TLS1_3_VERSION : TLS1_2_VERSION);
    SSL_CTX_set_cipher_list(get(), ciphers);
    SSL_CTX_set_mode(get(), SSL_MODE_NO_AUTO_CHAIN);
    SSL_CTX_set_tlsext_servername_callback(get(), Callbacks::acknowledge_name);
    for (const std::string& name : settings_.protocols)
        protocol_list_ += static_cast<char>(name.size()) + name;
    SSL_CTX_set_alpn_select_cb(get(), Callbacks::choose_protocol, nullptr);

    if (settings_.identities.size() == 1 && settings_.managed_names.empty()) {
        install(get(), settings_.identities.front());
    } else {
        identities_ = std::make_unique<Identities>(settings_, std::move(managed));
        SSL_CTX_set_cert_cb(get(), Callbacks::choose_certificate, nullptr);
    }
    if (settings_.client_ca) {
        install(get(), {settings_.client_ca, {}, {}});
        SSL_CTX_set_verify(
            get(),
            SSL_VERIFY_PEER | (settings_.needs_client_certificate ? SSL_VERIFY_FAIL_IF_NO_PEER_CERT : 0),
            nullptr);
    }

    // With the authorities in it, a session ends when those that vouched for its client are replaced.
    // Nor does one without a certificate resume once they are required.
    const std::string realm = settings_.realm + '\n' + settings_.client_ca.value_or("") +
                              (settings_.needs_client_certificate ? "" : "optional");
    EVP_Digest(realm.data(), realm.size(), realm_digest_.data(), nullptr, EVP_sha256(), nullptr);
    SSL_CTX_set_client_hello_cb(get(), Callbacks::on_hello, nullptr);
    SSL_CTX_set_session_cache_mode(get(), SSL_SESS_CACHE_OFF);
    SSL_CTX_set_timeout(get(), TicketKeys::period / 1s);
    SSL_CTX_set_num_tickets(get(), 0);  // For TLS 1.3, `Session` sends one with its first data.
    SSL_CTX_set_tlsext_ticket_key_evp_cb(get(), Callbacks::use_ticket_key);
    ERR_clear_error();
}

ServerContext::~ServerContext() = default;

}  // namespace evenkeel::tls
