#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "evenkeel/base/log.h"
#include "evenkeel/config/references.h"

namespace evenkeel::config {

enum class AccessFormat : std::uint8_t { json, combined };

struct Log {
    static constexpr std::string_view standard_output = "stdout";

    log::Level level{};
    log::Format format{};
    std::optional<std::string> file;
    std::optional<std::string> access;  ///< A path, or `standard_output`.
    AccessFormat access_format{};
    std::vector<std::string> access_headers;
    References references = {};

    std::optional<std::string> access_file() const {
        return access == standard_output ? std::nullopt : access;
    }

    bool operator==(const Log&) const = default;
};

}  // namespace evenkeel::config
