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
#include "evenkeel/config/references.h"
#include "evenkeel/config/route.h"
#include "evenkeel/tls/server.h"

namespace evenkeel::config {

enum class Protocol : std::uint8_t { http, tcp, udp };

enum class ClientAuth : std::uint8_t { required, optional };

struct Certificate {
    std::optional<File> cert;  ///< Both are set.
    std::optional<File> key;
    References references = {};

    bool operator==(const Certificate&) const = default;
};

struct ListenerTls {
    std::optional<File> cert;  ///< With `key`, unless all are in `certificates` or `acme`.
    std::optional<File> key;
    std::optional<File> client_ca;
    std::optional<ClientAuth> client_auth;
    tls::Version min_version{};
    std::vector<std::string> alpn;  ///< In order of preference.
    std::vector<std::string> acme;  ///< Names, each with a certificate of its own.
    bool watch = true;
    std::vector<Certificate> certificates;
    References references = {};

    bool operator==(const ListenerTls&) const = default;
};

struct Listener : Access, Presentation {
    std::string name;
    std::vector<ListenAddress> listen;  ///< Never empty.
    Protocol protocol{};
    std::optional<std::string> upstream;  ///< Used when no route matches.
    std::vector<Cidr> trusted_proxies;
    bool accept_proxy_protocol = false;
    int max_header_bytes = 0;
    std::optional<std::int64_t> max_body_bytes;
    std::optional<int> max_connections;
    int max_flows = 0;
    Duration header_timeout{};
    Duration idle_timeout{};
    Duration tunnel_timeout{};
    Duration tcp_keepalive{};  ///< Zero when it is off.
    bool abort_on_close = false;
    bool request_id = false;
    std::optional<ListenerTls> tls;
    std::vector<Route> routes;
    References references = {};

    bool is_plain_http() const { return protocol == Protocol::http && !tls; }

    /// Whether that route's requests may go to the upstream of that name.
    bool sends_to(const std::string& name, const Route& route) const {
        if (route.answers_itself()) return false;
        return route.split.empty() ? (route.upstream ? route.upstream : upstream) == name
                                   : route.split.contains(name);
    }

    bool leads_to(const std::string& name) const {
        return upstream == name || std::ranges::any_of(routes, [&](const Route& route) {
                   return route.upstream == name || route.split.contains(name) || route.asks(name);
               });
    }

    bool operator==(const Listener&) const = default;
};

}  // namespace evenkeel::config
