#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "evenkeel/base/address.h"
#include "evenkeel/base/time.h"
#include "evenkeel/config/access.h"
#include "evenkeel/config/file.h"
#include "evenkeel/config/route.h"
#include "evenkeel/tls/server.h"

namespace evenkeel::config {

enum class Protocol : std::uint8_t { http, tcp, udp };

struct Certificate {
    std::optional<File> cert;  ///< Both are set.
    std::optional<File> key;

    bool operator==(const Certificate&) const = default;
};

struct ListenerTls {
    std::optional<File> cert;  ///< With `key`, unless all are in `certificates`.
    std::optional<File> key;
    std::optional<File> client_ca;
    tls::Version min_version{};
    std::vector<std::string> alpn;  ///< In order of preference.
    std::vector<Certificate> certificates;

    bool operator==(const ListenerTls&) const = default;
};

struct Listener : Access {
    std::string name;
    HostPort listen;  ///< The host is an IP address, or empty for all of them.
    Protocol protocol{};
    std::optional<std::string> upstream;  ///< Used when no route matches.
    std::vector<Cidr> trusted_proxies;
    bool accept_proxy_protocol = false;
    int max_header_bytes = 0;
    std::optional<std::int64_t> max_body_bytes;
    int max_flows = 0;
    Duration header_timeout{};
    Duration idle_timeout{};
    Duration tunnel_timeout{};
    Duration tcp_keepalive{};  ///< Zero when it is off.
    bool abort_on_close = false;
    std::optional<ListenerTls> tls;
    std::vector<Route> routes;

    bool leads_to(const std::string& name) const {
        return upstream == name || std::ranges::any_of(routes, [&](const Route& route) {
                   return route.upstream == name || route.split.contains(name);
               });
    }

    bool operator==(const Listener&) const = default;
};

}  // namespace evenkeel::config
