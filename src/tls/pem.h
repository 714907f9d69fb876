#pragma once

#include <openssl/ssl.h>

#include <memory>
#include <optional>

#include "evenkeel/tls/client.h"

namespace evenkeel::tls {

using Context = std::unique_ptr<SSL_CTX, void (*)(SSL_CTX*)>;

/// With the settings that both roles share.
Context new_context(const SSL_METHOD* method);

/// Puts the contents of PEM files into a context. A problem completes a sentence that begins with the file's
/// name.
std::optional<CredentialFlaw> install(SSL_CTX* context, const Credentials& credentials);

}  // namespace evenkeel::tls
