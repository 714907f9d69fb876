#pragma once

#include <bitset>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "evenkeel/base/address.h"
#include "evenkeel/base/log.h"
#include "evenkeel/base/time.h"

/// A validated configuration, as plain values. Names, defaults and ranges are declared in keys.cpp.
namespace evenkeel::config {

enum class Protocol : std::uint8_t { http, tcp };
enum class Balance : std::uint8_t { least_conn, round_robin };

/// Indexed by HTTP status.
using Statuses = std::bitset<1000>;

struct Server {
    std::optional<int> workers;
    std::optional<int> max_connections;
    Duration drain_timeout{};

    bool operator==(const Server&) const = default;
};

struct Admin {
    std::optional<HostPort> listen;  ///< Nothing when it is off. Otherwise as `Listener::listen`.

    bool operator==(const Admin&) const = default;
};

struct Log {
    log::Level level{};
    log::Format format{};
    std::optional<std::string> file;

    bool operator==(const Log&) const = default;
};

struct Listener {
    std::string name;
    HostPort listen;  ///< The host is an IP address, or empty for all of them.
    Protocol protocol{};
    std::optional<std::string> upstream;  ///< Always set for TCP.
    std::vector<Cidr> trusted_proxies;
    int max_header_bytes = 0;
    Duration header_timeout{};
    Duration idle_timeout{};
    Duration tunnel_timeout{};

    bool operator==(const Listener&) const = default;
};

struct Backend {
    HostPort address;  ///< Unless there is a `unix_path`.
    std::string unix_path;

    /// "HOST:PORT" or "unix:PATH".
    std::string name() const { return unix_path.empty() ? address.to_string() : "unix:" + unix_path; }

    bool operator==(const Backend&) const = default;
};

struct HealthCheck {
    bool enabled = false;
    Protocol type{};  ///< Inferred if the file does not say.
    Duration interval{};
    Duration timeout{};
    int healthy_threshold = 0;
    int unhealthy_threshold = 0;
    std::string path;

    bool operator==(const HealthCheck&) const = default;
};

struct Passive {
    bool enabled = false;
    int fail_threshold = 0;
    Statuses fail_statuses;
    Duration eject_for{};

    bool operator==(const Passive&) const = default;
};

struct Upstream {
    std::string name;
    std::vector<Backend> backends;
    Balance balance{};
    std::optional<std::string> host_header;
    Duration connect_timeout{};
    Duration response_timeout{};
    Duration keepalive_timeout{};
    std::optional<HealthCheck> health_check;
    Passive passive;

    bool operator==(const Upstream&) const = default;
};

struct Config {
    Server server;
    Admin admin;
    Log log;
    std::vector<Listener> listeners;
    std::vector<Upstream> upstreams;

    bool operator==(const Config&) const = default;
};

}  // namespace evenkeel::config
