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

    bool operator==(const Url&) const = default;
};

}  // namespace evenkeel::config
