#pragma once

#include <string>

#include "evenkeel/base/address.h"

namespace evenkeel::config {

struct Url {
    std::string scheme;
    std::string credentials;
    HostPort address;
    std::string target;

    std::string to_string() const {
        return scheme + "://" + credentials + (credentials.empty() ? "" : "@") + address.to_string() + target;
    }

    /// Without the credentials and the path, either of which may be a secret.
    std::string origin() const { return scheme + "://" + address.to_string(); }

    bool operator==(const Url&) const = default;
};

/// An http:// or https:// one. Errors leave the text out, since a URL may hold a secret.
Result<Url> parse_web_url(std::string_view text);

}  // namespace evenkeel::config
