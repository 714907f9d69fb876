#include "key.h"

#include <fmt/format.h>
#include <openssl/core_names.h>
#include <openssl/err.h>
#include <openssl/hmac.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>

#include <array>
#include <new>

#include "evenkeel/base/base64.h"

namespace evenkeel::acme {
namespace {

template <typename T>
auto owned(T* object, void (*release)(T*)) {
    if (object == nullptr) throw std::bad_alloc();
    return std::unique_ptr<T, void (*)(T*)>(object, release);
}

const unsigned char* bytes_of(std::string_view text) {
    return reinterpret_cast<const unsigned char*>(text.data());
}

unsigned char* room_in(std::string& text) {
    return reinterpret_cast<unsigned char*>(text.data());
}

/// What `write` puts into a BIO.
template <typename Write>
std::string written_by(Write write) {
    const auto out = owned(BIO_new(BIO_s_mem()), BIO_free_all);
    write(out.get());
    std::string text(BIO_ctrl_pending(out.get()), '\0');
    BIO_read(out.get(), text.data(), static_cast<int>(text.size()));
    ERR_clear_error();
    return text;
}

std::string sha256(std::string_view text) {
    std::string digest(SHA256_DIGEST_LENGTH, '\0');
    EVP_Digest(text.data(), text.size(), room_in(digest), nullptr, EVP_sha256(), nullptr);
    return digest;
}

/// Big-endian, with leading zeros up to `size`.
std::string padded(const BIGNUM* number, std::size_t size) {
    std::string bytes(std::max<std::size_t>(size, BN_num_bytes(number)), '\0');
    BN_bn2binpad(number, room_in(bytes), static_cast<int>(bytes.size()));
    return bytes;
}

std::string parameter_of(const EVP_PKEY* key, const char* name, std::size_t size) {
    BIGNUM* number = nullptr;
    EVP_PKEY_get_bn_param(key, name, &number);
    return to_base64url(padded(owned(number, BN_free).get(), size));
}

template <typename Sign>
Json jws(const Json& header, std::string_view payload, Sign sign) {
    const std::string head = to_base64url(header.dump());
    const std::string body = to_base64url(payload);
    return {{"protected", head}, {"payload", body}, {"signature", to_base64url(sign(head + "." + body))}};
}

auto extension(const char* type, const std::string& value) {
    return owned(X509V3_EXT_nconf(nullptr, nullptr, type, value.c_str()), X509_EXTENSION_free);
}

void add_common_name(X509_NAME* subject, std::string_view name) {
    X509_NAME_add_entry_by_NID(subject, NID_commonName, MBSTRING_ASC, bytes_of(name),
                               static_cast<int>(name.size()), -1, 0);
}

}  // namespace

Key::Key(EVP_PKEY* key) : key_(owned(key, EVP_PKEY_free)) {}

Key Key::generate() {
    return Key(EVP_PKEY_Q_keygen(nullptr, nullptr, "EC", "P-256"));
}

Result<Key> Key::parse(std::string_view pem) {
    const auto input =
        owned(BIO_new_mem_buf(pem.empty() ? "" : pem.data(), static_cast<int>(pem.size())), BIO_free_all);
    const auto no_passphrase = [](char*, int, int, void*) { return -1; };
    EVP_PKEY* read = PEM_read_bio_PrivateKey(input.get(), nullptr, no_passphrase, nullptr);
    ERR_clear_error();
    if (read == nullptr) return Error{"holds no private key in PEM form without a passphrase"};
    const Key key(read);
    std::array<char, 64> curve{};
    EVP_PKEY_get_group_name(read, curve.data(), curve.size(), nullptr);
    const int id = OBJ_sn2nid(curve.data());
    ERR_clear_error();
    if (!key.is_rsa() && id != NID_X9_62_prime256v1 && id != NID_secp384r1)
        return Error{"holds a key that is not P-256, P-384 or RSA"};
    return key;
}

bool Key::is_rsa() const {
    return EVP_PKEY_is_a(key_.get(), "RSA") == 1;
}

std::size_t Key::size() const {
    return (EVP_PKEY_get_bits(key_.get()) + 7) / 8;
}

std::string Key::pem() const {
    return written_by(
        [&](BIO* out) { PEM_write_bio_PrivateKey(out, key_.get(), nullptr, nullptr, 0, nullptr, nullptr); });
}

Json Key::jwk() const {
    if (is_rsa())
        return {{"kty", "RSA"},
                {"n", parameter_of(key_.get(), OSSL_PKEY_PARAM_RSA_N, 0)},
                {"e", parameter_of(key_.get(), OSSL_PKEY_PARAM_RSA_E, 0)}};
    return {{"kty", "EC"},
            {"crv", fmt::format("P-{}", 8 * size())},
            {"x", parameter_of(key_.get(), OSSL_PKEY_PARAM_EC_PUB_X, size())},
            {"y", parameter_of(key_.get(), OSSL_PKEY_PARAM_EC_PUB_Y, size())}};
}

std::string Key::thumbprint() const {
    return to_base64url(sha256(jwk().dump()));  // Members come out sorted and unspaced, as they must.
}

std::string Key::sign(Json header, std::string_view payload) const {
    const std::size_t hash_bits = is_rsa() ? 256 : 8 * size();
    header["alg"] = fmt::format("{}S{}", is_rsa() ? 'R' : 'E', hash_bits);
    const auto signature_of = [&](const std::string& input) -> std::string {
        const auto context = owned(EVP_MD_CTX_new(), EVP_MD_CTX_free);
        std::string signature(EVP_PKEY_get_size(key_.get()), '\0');
        std::size_t length = signature.size();
        if (EVP_DigestSignInit(context.get(), nullptr, hash_bits == 256 ? EVP_sha256() : EVP_sha384(),
                               nullptr, key_.get()) != 1 ||
            EVP_DigestSign(context.get(), room_in(signature), &length, bytes_of(input), input.size()) != 1) {
            ERR_clear_error();
            return {};
        }
        if (is_rsa()) return signature;
        // OpenSSL gives the two numbers in DER, and JWS wants them side by side.
        const unsigned char* der = bytes_of(signature);
        const auto pair = owned(d2i_ECDSA_SIG(nullptr, &der, static_cast<long>(length)), ECDSA_SIG_free);
        return padded(ECDSA_SIG_get0_r(pair.get()), size()) + padded(ECDSA_SIG_get0_s(pair.get()), size());
    };
    return jws(header, payload, signature_of).dump();
}

Json Key::binding(const std::string& key_id, const std::string& secret, const std::string& url) const {
    return jws({{"alg", "HS256"}, {"kid", key_id}, {"url", url}}, jwk().dump(),
               [&](const std::string& input) {
                   std::string code(SHA256_DIGEST_LENGTH, '\0');
                   HMAC(EVP_sha256(), secret.data(), static_cast<int>(secret.size()), bytes_of(input),
                        input.size(), room_in(code), nullptr);
                   return code;
               });
}

std::string Key::signing_request(const std::string& name) const {
    const auto request = owned(X509_REQ_new(), X509_REQ_free);
    if (name.size() <= ub_common_name) add_common_name(X509_REQ_get_subject_name(request.get()), name);
    const auto names = extension("subjectAltName", "DNS:" + name);
    STACK_OF(X509_EXTENSION)* extensions = sk_X509_EXTENSION_new_null();
    sk_X509_EXTENSION_push(extensions, names.get());
    X509_REQ_add_extensions(request.get(), extensions);
    sk_X509_EXTENSION_free(extensions);
    X509_REQ_set_pubkey(request.get(), key_.get());
    X509_REQ_sign(request.get(), key_.get(), EVP_sha256());
    return written_by([&](BIO* out) { i2d_X509_REQ_bio(out, request.get()); });
}

std::string Key::challenge_certificate(const std::string& name, std::string_view key_authorization) const {
    constexpr const char* acme_identifier = "1.3.6.1.5.5.7.1.31";
    constexpr long day = 86400;
    std::string digest = "critical,DER:0420";  // An OCTET STRING of 32 bytes.
    for (const char byte : sha256(key_authorization))
        digest += fmt::format("{:02x}", static_cast<unsigned char>(byte));

    const auto certificate = owned(X509_new(), X509_free);
    X509* made = certificate.get();
    X509_set_version(made, X509_VERSION_3);
    ASN1_INTEGER_set(X509_get_serialNumber(made), 1);
    add_common_name(X509_get_subject_name(made), "ACME challenge");
    X509_set_issuer_name(made, X509_get_subject_name(made));
    X509_gmtime_adj(X509_getm_notBefore(made), -day);
    X509_gmtime_adj(X509_getm_notAfter(made), day);
    X509_set_pubkey(made, key_.get());
    X509_add_ext(made, extension("subjectAltName", "DNS:" + name).get(), -1);
    X509_add_ext(made, extension(acme_identifier, digest).get(), -1);
    X509_sign(made, key_.get(), EVP_sha256());
    return written_by([&](BIO* out) { PEM_write_bio_X509(out, made); });
}

}  // namespace evenkeel::acme
