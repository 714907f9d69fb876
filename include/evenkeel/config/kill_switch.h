#pragma once

#include <optional>
#include <string>

#include "evenkeel/config/references.h"

namespace evenkeel::config {

struct KillSwitch {
    bool active = false;
    std::optional<std::string> sentinel_file;
    References references = {};

    bool operator==(const KillSwitch&) const = default;
};

}  // namespace evenkeel::config
