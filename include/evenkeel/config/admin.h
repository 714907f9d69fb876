#pragma once

#include <optional>

#include "evenkeel/base/address.h"
#include "evenkeel/config/file.h"

namespace evenkeel::config {

struct Admin {
    std::optional<HostPort> listen;  ///< Empty for "off". Otherwise as `Listener::listen`.
    std::optional<File> token_file;  ///< `contents` is the token, trimmed.

    bool operator==(const Admin&) const = default;
};

}  // namespace evenkeel::config
