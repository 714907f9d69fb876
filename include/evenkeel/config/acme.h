#pragma once

#include <optional>
#include <string>

#include "evenkeel/config/file.h"
#include "evenkeel/config/references.h"
#include "evenkeel/config/url.h"

namespace evenkeel::config {

struct ExternalAccount {
    std::string key_id;
    std::string hmac;  ///< Decoded.

    bool operator==(const ExternalAccount&) const = default;
};

struct Acme {
    std::optional<std::string> email;
    bool accept_terms = false;
    std::string storage;
    Url directory;
    std::optional<File> ca;
    std::optional<std::string> profile;
    std::optional<ExternalAccount> eab;
    References references = {};

    bool operator==(const Acme&) const = default;
};

}  // namespace evenkeel::config
