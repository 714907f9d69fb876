#pragma once

#include <optional>

#include "evenkeel/base/address.h"
#include "evenkeel/config/file.h"

namespace evenkeel::config {

struct Admin {
    std::optional<HostPort> listen;  ///< Nothing when it is off. Otherwise as `Listener::listen`.
    std::optional<File> token_file;  ///< Its contents are the bare token.

    bool operator==(const Admin&) const = default;
};

}  // namespace evenkeel::config
