#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "evenkeel/base/address.h"

namespace evenkeel::config {

enum class Scheme : std::uint8_t { none, http, https };

struct Backend {
    static constexpr int heaviest = 1'000'000;

    HostPort address = {};  ///< Unless there is a `unix_path` or a `service`.
    std::string unix_path = {};
    std::string service = {};  ///< "srv:NAME".
    Scheme scheme = Scheme::none;
    int weight = 1;
    bool backup = false;
    std::optional<int> max_connections = {};
    std::optional<std::string> health_check_path = {};
    std::optional<int> health_check_port = {};

    /// "HOST:PORT", "unix:PATH" or "srv:NAME".
    std::string name() const {
        if (!service.empty()) return service;
        return unix_path.empty() ? address.to_string() : "unix:" + unix_path;
    }

    bool operator==(const Backend&) const = default;
};

}  // namespace evenkeel::config
