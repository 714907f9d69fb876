#pragma once

#include <openssl/ssl.h>

#include <memory>
#include <optional>

#include "evenkeel/tls/client.h"

namespace evenkeel::tls {

using Context = std::unique_ptr<SSL_CTX, void (*)(SSL_CTX*)>;

/// With the settings that both roles share.
Context new_context(const SSL_METHOD* method);

/// Puts PEM files' contents into a context. A problem completes a sentence that the file's name begins.
std::optional<CredentialFlaw> install(SSL_CTX* context, const Credentials& credentials);

}  // namespace evenkeel::tls
