#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "evenkeel/base/time.h"
#include "evenkeel/config/backend.h"
#include "evenkeel/config/balance.h"
#include "evenkeel/config/discovery.h"
#include "evenkeel/config/file.h"
#include "evenkeel/config/health_check.h"
#include "evenkeel/config/passive.h"
#include "evenkeel/config/protocols.h"
#include "evenkeel/config/references.h"
#include "evenkeel/config/retry.h"
#include "evenkeel/tls/client.h"

namespace evenkeel::config {

enum class WhenAllDown : std::uint8_t { fail, try_all };
/// Which clients go back to a preferred backend that has returned.
enum class Failback : std::uint8_t { new_clients, all, never };
enum class Concurrency : std::uint8_t { unlimited, adaptive };

struct UpstreamTls {
    static constexpr std::string_view requests_host = "{host}";

    std::optional<File> ca;
    std::optional<std::string> server_name;
    std::optional<File> cert;
    std::optional<File> key;  ///< Set if `cert` is.
    bool insecure_skip_verify = false;
    bool watch = true;
    References references = {};

    bool is_named_by_request() const { return server_name == requests_host; }
    tls::Credentials credentials() const { return CredentialFiles{ca, cert, key}.contents(); }

    bool operator==(const UpstreamTls&) const = default;
};

struct Upstream {
    std::string name;
    std::vector<Backend> backends;
    Balance balance{};
    HashKey hash_key;
    std::optional<std::string> sticky_cookie;
    std::optional<Duration> slow_start;
    Duration queue_timeout{};
    int max_queued = 0;
    Concurrency concurrency{};
    int spill_below_percent = 0;
    Failback failback{};
    HttpVersion protocol{};
    ProxyProtocol send_proxy_protocol{};
    std::optional<std::string> host_header;
    Duration connect_timeout{};
    Duration response_timeout{};
    Duration keepalive_timeout{};
    Duration tcp_keepalive{};  ///< Zero when it is off.
    WhenAllDown when_all_down{};
    bool close_on_down = false;
    std::optional<UpstreamTls> tls;
    std::optional<Discovery> discovery;
    std::optional<HealthCheck> health_check;
    Passive passive;
    Retry retry;
    References references = {};

    /// Null unless probes are on.
    const HealthCheck* probes() const {
        return health_check && health_check->enabled ? &*health_check : nullptr;
    }

    /// Whether a backend gets no traffic without a current verdict: `initial_state = "checking"`.
    bool needs_verdicts() const {
        return probes() != nullptr && probes()->initial_state == InitialState::checking;
    }

    bool takes_api_backends() const { return discovery && discovery->api; }

    Role role() const { return probes() != nullptr ? probes()->role : Role::any; }

    bool operator==(const Upstream&) const = default;
};

}  // namespace evenkeel::config
