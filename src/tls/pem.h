#pragma once

#include <openssl/ssl.h>

#include <string_view>

#include "evenkeel/base/result.h"

/// Puts the contents of PEM files into a context. An error completes a sentence that begins with the file's
/// name.
namespace evenkeel::tls {

Result<> trust(SSL_CTX* context, std::string_view pem);
Result<> use_chain(SSL_CTX* context, std::string_view pem);
/// After `use_chain`.
Result<> use_key(SSL_CTX* context, std::string_view pem);

}  // namespace evenkeel::tls
