#pragma once

#include <optional>
#include <string>

namespace evenkeel::config {

struct KillSwitch {
    bool active = false;
    std::optional<std::string> sentinel_file;

    bool operator==(const KillSwitch&) const = default;
};

}  // namespace evenkeel::config
