#pragma once

#include <openssl/evp.h>

#include <string>
#include <string_view>

namespace evenkeel::auth {

/// Empty if the system's policy forbids that algorithm.
inline std::string digest_of(std::string_view bytes, const EVP_MD* algorithm) {
    std::string digest(EVP_MAX_MD_SIZE, '\0');
    unsigned size = 0;
    EVP_Digest(bytes.data(), bytes.size(), reinterpret_cast<unsigned char*>(digest.data()), &size, algorithm,
               nullptr);
    digest.resize(size);
    return digest;
}

}  // namespace evenkeel::auth
