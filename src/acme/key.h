#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "evenkeel/base/result.h"
#include "json.h"

struct evp_pkey_st;

namespace evenkeel::acme {

/// A private key, and what ACME has us sign with one. A failure inside OpenSSL leaves the result empty or
/// malformed, which the authority then refuses.
class Key {
public:
    /// On the curve P-256.
    static Key generate();
    /// Takes P-256, P-384 and RSA. The error completes a sentence that the file's name begins.
    static Result<Key> parse(std::string_view pem);

    std::string pem() const;
    /// The public key (RFC 7517), and its digest (RFC 7638).
    Json jwk() const;
    std::string thumbprint() const;

    /// A flattened JWS (RFC 7515).
    std::string sign(Json header, std::string_view payload) const;
    /// The JWS that ties this key to an account that the authority knows by other means (RFC 8555, 7.3.4).
    Json binding(const std::string& key_id, const std::string& secret, const std::string& url) const;

    /// In DER.
    std::string signing_request(const std::string& name) const;
    /// The certificate for TLS-ALPN-01 (RFC 8737), in PEM.
    std::string challenge_certificate(const std::string& name, std::string_view key_authorization) const;

private:
    explicit Key(evp_pkey_st* key);

    bool is_rsa() const;
    std::size_t size() const;  ///< Of the modulus or a coordinate, in bytes.

    std::shared_ptr<evp_pkey_st> key_;
};

}  // namespace evenkeel::acme
