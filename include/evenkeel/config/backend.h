#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <variant>

#include "evenkeel/base/address.h"

namespace evenkeel::config {

enum class Scheme : std::uint8_t { none, http, https };

/// What has listed a backend.
enum class Origin : std::uint8_t { config, file, url, api };
inline constexpr std::array<std::string_view, 4> origin_names{"config", "file", "url", "api"};

inline std::string_view name_of(Origin origin) {
    return origin_names.at(static_cast<std::size_t>(origin));
}

/// "unix:PATH".
struct UnixPath {
    std::string path;

    std::string to_string() const { return "unix:" + path; }
    bool operator==(const UnixPath&) const = default;
};

/// "srv:NAME": the name of SRV records, which give hosts and ports.
struct SrvName {
    static constexpr std::string_view prefix = "srv:";

    std::string name;

    std::string to_string() const { return std::string(prefix) + name; }
    bool operator==(const SrvName&) const = default;
};

struct Backend {
    using Address = std::variant<HostPort, UnixPath, SrvName>;

    static constexpr int heaviest = 1'000'000;

    Address address = {};
    Scheme scheme = Scheme::none;
    int weight = 1;
    bool backup = false;
    std::optional<int> max_connections = {};
    std::optional<std::string> health_check_path = {};
    std::optional<int> health_check_port = {};
    std::optional<int> agent_port = {};
    std::optional<std::string> given_name = {};
    Origin origin = Origin::config;

    /// "HOST:PORT", "unix:PATH" or "srv:NAME".
    std::string target() const {
        return std::visit([](const auto& kind) { return kind.to_string(); }, address);
    }
    std::string name() const { return given_name ? *given_name : target(); }

    bool is_unix() const { return std::holds_alternative<UnixPath>(address); }
    bool is_srv() const { return std::holds_alternative<SrvName>(address); }
    /// Null for the other kinds of address.
    const HostPort* host_port() const { return std::get_if<HostPort>(&address); }
    /// 0 for the kinds of address that have no port.
    std::uint16_t port() const {
        const HostPort* host = host_port();
        return host != nullptr ? host->port : std::uint16_t{0};
    }

    bool operator==(const Backend&) const = default;
};

}  // namespace evenkeel::config
