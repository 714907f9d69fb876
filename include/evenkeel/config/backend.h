#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <variant>

#include "evenkeel/base/address.h"

namespace evenkeel::config {

enum class Scheme : std::uint8_t { none, http, https };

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

    /// "HOST:PORT", "unix:PATH" or "srv:NAME".
    std::string name() const {
        return std::visit([](const auto& kind) { return kind.to_string(); }, address);
    }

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
