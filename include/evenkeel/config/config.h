#pragma once

#include <algorithm>
#include <bitset>
#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "evenkeel/base/account.h"
#include "evenkeel/base/address.h"
#include "evenkeel/base/grpc_status.h"
#include "evenkeel/base/log.h"
#include "evenkeel/base/time.h"
#include "evenkeel/tls/server.h"

/// A validated configuration, as plain values. Names, defaults and ranges are declared in keys.cpp.
namespace evenkeel::config {

enum class Protocol : std::uint8_t { http, tcp, udp };
enum class ProbeType : std::uint8_t { http, tcp, grpc, udp };
enum class HttpVersion : std::uint8_t { http1, http2 };
enum class ProxyProtocol : std::uint8_t { off, v1, v2 };
enum class Balance : std::uint8_t { least_conn, round_robin, first, random, hash };
enum class Family : std::uint8_t { prefer_ipv4, prefer_ipv6, both };
enum class Scheme : std::uint8_t { none, http, https };
enum class InitialState : std::uint8_t { healthy, checking };
enum class WhenAllDown : std::uint8_t { fail, try_all };
enum class AccessFormat : std::uint8_t { json, combined };
enum class Policy : std::uint8_t { local, any, quorum };

/// Indexed by HTTP status.
using Statuses = std::bitset<1000>;
using GrpcStatuses = std::bitset<grpc_status_names.size()>;

using Headers = std::map<std::string, std::string>;

/// It is read with the config, so a reload sees a renewed certificate as a change.
struct File {
    std::string path;
    std::string contents;

    bool operator==(const File&) const = default;
};

struct CredentialFiles {
    std::optional<File> ca;
    std::optional<File> cert;
    std::optional<File> key;

    tls::Credentials contents() const {
        const auto of = [](const std::optional<File>& file) {
            return file ? std::optional(file->contents) : std::nullopt;
        };
        return {of(ca), of(cert), of(key)};
    }
};

struct Server {
    std::optional<int> workers;
    std::optional<int> max_connections;
    Duration shutdown_delay{};
    Duration drain_timeout{};
    std::optional<Account> user;
    std::optional<std::string> pid_file;
    std::optional<std::string> state_file;

    bool operator==(const Server&) const = default;
};

struct Admin {
    std::optional<HostPort> listen;  ///< Nothing when it is off. Otherwise as `Listener::listen`.
    std::optional<File> token_file;  ///< Its contents are the bare token.

    bool operator==(const Admin&) const = default;
};

struct Watchdog {
    bool enabled = false;
    Duration interval{};
    bool expose_subsystems = false;
    std::optional<Duration> abort_after;

    bool operator==(const Watchdog&) const = default;
};

struct KillSwitch {
    bool active = false;
    std::optional<std::string> sentinel_file;

    bool operator==(const KillSwitch&) const = default;
};

struct Log {
    static constexpr std::string_view standard_output = "stdout";

    log::Level level{};
    log::Format format{};
    std::optional<std::string> file;
    std::optional<std::string> access;  ///< A path, or `standard_output`.
    AccessFormat access_format{};

    std::optional<std::string> access_file() const {
        return access == standard_output ? std::nullopt : access;
    }

    bool operator==(const Log&) const = default;
};

struct Url {
    std::string scheme;
    std::string credentials;
    HostPort address;
    std::string target;

    std::string to_string() const {
        return scheme + "://" + credentials + (credentials.empty() ? "" : "@") + address.to_string() + target;
    }

    bool operator==(const Url&) const = default;
};

struct Webhook {
    Url url;
    Headers headers;
    std::optional<File> ca;

    bool operator==(const Webhook&) const = default;
};

struct Cluster {
    std::vector<Url> nats;
    std::optional<File> credentials_file;
    std::optional<File> ca;
    std::optional<File> cert;
    std::optional<File> key;
    std::string name;
    std::string node;
    Policy policy{};
    int quorum_percent = 0;
    std::optional<int> replicas;
    Duration heartbeat{};

    bool operator==(const Cluster&) const = default;
};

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

struct RateLimit {
    int requests = 0;
    Duration per{};
    std::optional<int> burst;
    std::uint64_t scope = 0;  ///< Tells a listener's limits apart.

    bool operator==(const RateLimit&) const = default;
};

/// Who may use a listener or a route, and how much.
struct Access {
    std::optional<std::vector<Cidr>> allow;
    std::optional<std::vector<Cidr>> deny;
    std::optional<RateLimit> rate_limit;

    bool admits(const IpAddress& client) const {
        return (!deny || !any_contains(*deny, client)) && (!allow || any_contains(*allow, client));
    }

    bool operator==(const Access&) const = default;
};

struct FixedResponse {
    int status = 0;
    std::string body;

    bool operator==(const FixedResponse&) const = default;
};

struct HeaderEdits {
    Headers set;
    std::vector<std::string> remove;

    bool empty() const { return set.empty() && remove.empty(); }
    bool operator==(const HeaderEdits&) const = default;
};

struct Route : Access {
    std::vector<std::string> host;
    std::vector<std::string> sni;
    std::optional<std::string> path;
    std::optional<std::string> path_prefix;
    std::optional<std::string> path_regex;
    std::vector<std::string> methods;
    Headers headers;

    // At most one of these four. With none, the listener's upstream.
    std::optional<std::string> upstream;
    std::map<std::string, int> split;
    std::optional<std::string> redirect;
    std::optional<FixedResponse> respond;

    std::optional<int> redirect_status;
    bool strip_prefix = false;
    std::optional<Duration> response_timeout;
    HeaderEdits request_headers;
    HeaderEdits response_headers;

    const std::vector<std::string>& hosts() const { return sni.empty() ? host : sni; }
    bool answers_itself() const { return redirect || respond; }

    bool operator==(const Route&) const = default;
};

struct Dns {
    std::vector<HostPort> servers;
    Family family{};
    Duration min_ttl{};
    Duration max_ttl{};

    bool operator==(const Dns&) const = default;
};

struct HashKey {
    enum class Source : std::uint8_t { client_ip, path, header, cookie };

    Source source{};
    std::string name;

    bool operator==(const HashKey&) const = default;
};

struct Listener : Access {
    std::string name;
    HostPort listen;  ///< The host is an IP address, or empty for all of them.
    Protocol protocol{};
    std::optional<std::string> upstream;  ///< When no route matches.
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

struct UpstreamTls {
    static constexpr std::string_view requests_host = "{host}";

    std::optional<File> ca;
    std::optional<std::string> server_name;
    std::optional<File> cert;
    std::optional<File> key;  ///< Set if `cert` is.
    bool insecure_skip_verify = false;

    bool is_named_by_request() const { return server_name == requests_host; }
    tls::Credentials credentials() const { return CredentialFiles{ca, cert, key}.contents(); }

    bool operator==(const UpstreamTls&) const = default;
};

struct HealthCheck {
    bool enabled = false;
    ProbeType type{};  ///< Inferred if the file does not say.
    Duration interval{};
    std::optional<Duration> fast_interval;
    Duration timeout{};
    int healthy_threshold = 0;
    int unhealthy_threshold = 0;
    InitialState initial_state{};
    int score_window = 0;
    int history = 0;
    std::optional<int> port;
    std::optional<bool> tls;
    std::optional<bool> insecure_skip_verify;
    std::optional<HttpVersion> protocol;
    std::optional<ProxyProtocol> send_proxy_protocol;

    std::string path;
    std::string method;
    std::optional<std::string> host;
    Headers headers;
    Statuses expect_status;
    std::optional<std::string> contains;
    std::optional<std::string> service;

    // All hold bytes, and at most one of each pair is set.
    std::optional<std::string> send;
    std::optional<std::string> send_hex;
    std::optional<std::string> expect;
    std::optional<std::string> expect_hex;

    std::string bytes_to_send() const { return send.value_or(send_hex.value_or("")); }
    std::string bytes_to_expect() const { return expect.value_or(expect_hex.value_or("")); }

    bool operator==(const HealthCheck&) const = default;
};

struct Passive {
    bool enabled = false;
    int fail_threshold = 0;
    Statuses fail_statuses;
    GrpcStatuses fail_grpc_statuses;
    bool error_outliers = false;
    bool latency_outliers = false;
    double slow_factor = 0;
    Duration slow_floor{};
    Duration eject_for{};
    Duration max_eject_for{};  ///< At least `eject_for`.
    int max_ejected_percent = 0;
    int trial_requests = 0;

    /// `max_ejected_percent = 100` asks for neither contrast nor room, and recalls no one.
    bool is_unguarded() const { return max_ejected_percent == 100; }

    bool operator==(const Passive&) const = default;
};

struct RetryOn {
    bool connect = false;
    bool reset = false;
    bool timeout = false;
    Statuses statuses = {};

    bool operator==(const RetryOn&) const = default;
};

struct Retry {
    int attempts = 0;
    RetryOn on;
    bool non_idempotent = false;
    int budget_percent = 0;

    bool operator==(const Retry&) const = default;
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
    std::optional<HealthCheck> health_check;
    Passive passive;
    Retry retry;

    /// Null unless probes are on.
    const HealthCheck* probes() const {
        return health_check && health_check->enabled ? &*health_check : nullptr;
    }

    /// Whether a backend gets no traffic without a current verdict: `initial_state = "checking"`.
    bool needs_verdicts() const {
        return probes() != nullptr && probes()->initial_state == InitialState::checking;
    }

    bool operator==(const Upstream&) const = default;
};

struct Config {
    Server server = {};
    Admin admin = {};
    Watchdog watchdog = {};
    KillSwitch kill_switch = {};
    Log log = {};
    Dns dns = {};
    std::vector<Webhook> webhooks = {};
    std::optional<Cluster> cluster = {};
    std::vector<Listener> listeners = {};
    std::vector<Upstream> upstreams = {};

    bool operator==(const Config&) const = default;
};

}  // namespace evenkeel::config
