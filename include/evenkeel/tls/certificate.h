#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "evenkeel/base/time.h"

/// What PEM files say.
namespace evenkeel::tls {

struct CertificateInfo {
    bool is_valid_at(WallTime time) const { return not_before <= time && time < not_after; }

    std::vector<std::string> names;  ///< Sorted, and in lower case.
    WallTime not_before;
    WallTime not_after;
    std::string serial = {};  ///< As DER has it, without the tag and the length.
    std::string authority_key_id = {};
};

/// In their order. Empty if any is damaged.
std::vector<CertificateInfo> certificates_in(std::string_view pem);
std::optional<CertificateInfo> leaf_of(std::string_view pem);

/// When the first of the certificates expires.
std::optional<WallTime> expiry_of(std::string_view pem);

/// False if the text stops inside a block. OpenSSL misses that in a first line, and after the block it wants.
bool ends_whole(std::string_view pem);

}  // namespace evenkeel::tls
