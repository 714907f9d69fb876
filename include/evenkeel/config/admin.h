#pragma once

#include <optional>

#include "evenkeel/base/address.h"
#include "evenkeel/config/file.h"
#include "evenkeel/config/references.h"

namespace evenkeel::config {

struct Admin {
    std::optional<HostPort> listen;  ///< Empty for "off". An empty host means every address.
    std::optional<File> token_file;  ///< `contents` is the token, trimmed.
    References references = {};

    bool operator==(const Admin&) const = default;
};

}  // namespace evenkeel::config
