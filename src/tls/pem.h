#pragma once

#include <openssl/ssl.h>

#include <memory>
#include <optional>
#include <vector>

#include "evenkeel/tls/client.h"

namespace evenkeel::tls {

using Context = std::unique_ptr<SSL_CTX, void (*)(SSL_CTX*)>;
using Certificate = std::unique_ptr<X509, void (*)(X509*)>;

/// At least one. The error completes a sentence that the file's name begins.
Result<std::vector<Certificate>> read_certificates(std::string_view pem);

/// Its DNS names, or else its common name.
std::vector<std::string> names_of(X509* certificate);

/// With the settings that both roles share.
Context new_context(const SSL_METHOD* method);

/// Puts PEM files' contents into a context. A problem completes a sentence that the file's name begins.
std::optional<CredentialFlaw> install(SSL_CTX* context, const Credentials& credentials);

}  // namespace evenkeel::tls
