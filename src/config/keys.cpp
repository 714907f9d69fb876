// The comment above each key is its entry in docs/reference.md; see scripts/reference.

#include "acme_keys.h"
#include "cross_check.h"
#include "http_types.h"
#include "peer_types.h"
#include "presentation_types.h"
#include "route_types.h"
#include "table.h"

namespace evenkeel::config {
namespace {

ValueType<Protocol> protocol() {
    return choice<Protocol>({{"http", Protocol::http}, {"tcp", Protocol::tcp}, {"udp", Protocol::udp}});
}

ValueType<HttpVersion> http_version() {
    return choice<HttpVersion>({{"http1", HttpVersion::http1}, {"http2", HttpVersion::http2}});
}

ValueType<ProxyProtocol> proxy_protocol() {
    return choice<ProxyProtocol>(
        {{"off", ProxyProtocol::off}, {"v1", ProxyProtocol::v1}, {"v2", ProxyProtocol::v2}});
}

ValueType<ProbeType> probe_type() {
    std::vector<std::pair<std::string, ProbeType>> words;
    words.reserve(probe_types.size());
    for (const ProbeTypeInfo& row : probe_types) words.emplace_back(row.name, row.type);
    return choice<ProbeType>(words);
}

ValueType<int> port() {
    return integer(1, 65535);
}

template <typename Owner>
Key<Owner> watch_key() {
    return key("watch", &Owner::watch, boolean(), true).printed_only_if([](const Owner& owner) {
        return !owner.watch;
    });
}

Table<Server> server_keys() {
    return {"[server]",
            {
                /// The number of threads that move traffic. Default: Usable CPUs, by affinity and cgroup
                /// quota.
                key("workers", &Server::workers, integer(1, 1024)),
                /// The most clients at once, over all listeners. It is lowered to fit the descriptor limit.
                /// Default: What the descriptor limit allows.
                key("max_connections", &Server::max_connections, integer(1, 100'000'000)),
                /// How long to keep serving at shutdown while `/ready` is 503. Default: `"0s"`.
                key("shutdown_delay", &Server::shutdown_delay, duration(0s), 0s),
                /// How long connections may take to finish at shutdown, or after their listener or backend is
                /// removed. Default: `"30s"`.
                key("drain_timeout", &Server::drain_timeout, duration(0s), 30s),
                /// How long connections may take to finish in the old process after [an
                /// upgrade](operating.md#upgrade). Default: `drain_timeout`.
                key("upgrade_drain_timeout", &Server::upgrade_drain_timeout, duration(0s)),
                /// Lets a busy worker [gather events](performance.md#coalesced-wake-ups) for up to 100 µs,
                /// which saves CPU. Default: `true`.
                key("coalesce_wakeups", &Server::coalesce_wakeups, boolean(), true),
                /// The user to [run as](deploying.md#another-user) after binding.
                key("user", &Server::user, account()),
                /// A file in which to write the process ID.
                key("pid_file", &Server::pid_file, file_to_write()),
                /// Keeps overrides and health through restarts, in [this file](state-file.md).
                key("state_file", &Server::state_file, file_to_write()),
            }};
}

Table<Watchdog> watchdog_keys() {
    return {"[health_watchdog]",
            {
                /// Lets `/health` report [a wedged process](watchdog.md). Default: `true`.
                key("enabled", &Watchdog::enabled, boolean(), true),
                /// How often each thread is checked, from `"100ms"`. It is also written `interval_seconds`.
                /// Default: `"2s"`.
                key("interval", &Watchdog::interval, duration(100ms), 2s),
                /// Adds each subsystem's state to `/health`. Default: `false`.
                key("expose_subsystems", &Watchdog::expose_subsystems, boolean(), false),
                /// Aborts a process that has been wedged for this long.
                key("abort_after", &Watchdog::abort_after, duration(1ms)),
            }};
}

Table<KillSwitch> kill_switch_keys() {
    return {"[kill_switch]",
            {
                /// Turns [the kill switch](operating.md#kill-switch) on. Default: `false`.
                key("active", &KillSwitch::active, boolean(), false),
                /// The kill switch is on while this file exists.
                key("sentinel_file", &KillSwitch::sentinel_file, file_path()),
            }};
}

Table<Log> log_keys() {
    using enum log::Level;
    using enum log::Format;
    const auto level = choice<log::Level>({{"trace", trace},
                                           {"debug", debug},
                                           {"info", info},
                                           {"warn", warn},
                                           {"warning", warn},
                                           {"error", error}});
    const auto access_format =
        choice<AccessFormat>({{"json", AccessFormat::json}, {"combined", AccessFormat::combined}});
    return {"[log]",
            {
                /// The least level that is logged: `trace`, `debug`, `info`, `warn` or `error`. Default:
                /// `"info"`.
                key("level", &Log::level, level, info),
                /// Writes each line as `"text"` or `"json"`. Default: `"text"`.
                key("format", &Log::format, choice<log::Format>({{"text", text}, {"json", json}}), text),
                /// The file for the log. Default: Standard error.
                key("file", &Log::file, file_to_write()),
                /// Writes [the access log](monitoring.md#the-access-log) to this file, or to `"stdout"`.
                key("access", &Log::access, log_destination()),
                /// Writes the access log as `"json"` or `"combined"`. Default: `"json"`.
                key("access_format", &Log::access_format, access_format, AccessFormat::json),
                /// Request headers to add to the access log.
                key("access_headers", &Log::access_headers, list_of(header_name()))
                    .printed_only_if([](const Log& log) { return !log.access_headers.empty(); }),
            }};
}

Table<Webhook> webhook_keys() {
    return {"[[webhook]]",
            {
                /// Where to [post events](webhooks.md). Required.
                key("url", &Webhook::url, webhook_url()).required(),
                /// Headers to send with each event.
                key("headers", &Webhook::headers, headers()),
                /// The authorities that vouch for the URL. Default: The system's.
                key("ca", &Webhook::ca, file_to_read()),
            }};
}

Table<Cluster> cluster_keys() {
    const auto policy =
        choice<Policy>({{"local", Policy::local}, {"any", Policy::any}, {"quorum", Policy::quorum}});
    return {"[cluster]",
            {
                /// The URLs of the NATS servers through which [several balancers](cluster.md) share state.
                /// Required.
                key("nats", &Cluster::nats, list_of(nats_url())).required(),
                /// A NATS credentials file to log in with.
                key("credentials_file", &Cluster::credentials_file, file_to_read()),
                /// The authorities that vouch for the NATS servers. Setting it turns TLS on. Default: The
                /// system's.
                key("ca", &Cluster::ca, file_to_read()),
                /// Our client certificate for NATS.
                key("cert", &Cluster::cert, file_to_read()),
                /// The private key of `cert`.
                key("key", &Cluster::key, file_to_read()),
                /// Reconnects with [renewed files](certificates.md#renewed-files). Default: `true`.
                watch_key<Cluster>(),
                /// Nodes share state only with nodes that have the same name here. Default: `"default"`.
                key("name", &Cluster::name, cluster_name(), "default"),
                /// This node's name, which must be unique in the cluster. Default: The host name.
                key("node", &Cluster::node, node_name()),
                /// Whose probes must pass for a backend to count as up: this node's (`"local"`), those of
                /// `"any"` one live node, or those of a `"quorum"`. Default: `"local"`.
                key("policy", &Cluster::policy, policy, Policy::local),
                /// Under `"quorum"`, the percentage of the live nodes that probe a backend that must see it
                /// up. Default: `51`.
                key("quorum_percent", &Cluster::quorum_percent, integer(1, 100), 51),
                /// The number of replicas of the NATS bucket. It is never lowered. Default: Up to 3, as the
                /// servers allow.
                key("replicas", &Cluster::replicas, integer(1, 5)),
                /// How often this node tells the others that it is alive. Default: `"2s"`.
                key("heartbeat", &Cluster::heartbeat, duration(50ms), 2s),
            }};
}

Table<ListenerTls> listener_tls_keys() {
    const Table<Certificate> certificate{"[[listener.tls.certificates]]",
                                         {
                                             /// A PEM file with the certificate and its chain. Required.
                                             key("cert", &Certificate::cert, file_to_read()).required(),
                                             /// A PEM file with its private key. Required.
                                             key("key", &Certificate::key, file_to_read()).required(),
                                         }};
    const auto version = choice<tls::Version>({{"1.2", tls::Version::v1_2}, {"1.3", tls::Version::v1_3}});
    const auto client_auth =
        choice<ClientAuth>({{"required", ClientAuth::required}, {"optional", ClientAuth::optional}});
    return {
        "[listener.tls]",
        {
            /// A PEM file with [the certificate](tls.md) and its chain. It is required unless there is
            /// `certificates` or `acme`.
            key("cert", &ListenerTls::cert, file_to_read()),
            /// A PEM file with the private key of `cert`.
            key("key", &ListenerTls::key, file_to_read()),
            /// Requires each client to have a certificate from these authorities, unless `client_auth` is
            /// `"optional"`.
            key("client_ca", &ListenerTls::client_ca, file_to_read()),
            /// With `"optional"`, also lets in clients without a certificate. Default: `"required"`.
            key("client_auth", &ListenerTls::client_auth, client_auth),
            /// The oldest TLS version that is accepted: `"1.2"` or `"1.3"`. Default: `"1.2"`.
            key("min_version", &ListenerTls::min_version, version, tls::Version::v1_2),
            /// The protocols that a TCP listener offers, such as `["h2"]`.
            key("alpn", &ListenerTls::alpn, list_of(protocol_name()))
                .printed_only_if([](const ListenerTls& tls) { return !tls.alpn.empty(); }),
            /// Host names whose certificates come [by ACME](certificates.md#acme).
            key("acme", &ListenerTls::acme, list_of(acme_name())).printed_only_if([](const ListenerTls& tls) {
                return !tls.acme.empty();
            }),
            /// Picks up [renewed files](certificates.md#renewed-files) without a reload. Default: `true`.
            watch_key<ListenerTls>(),
            /// More certificates, chosen by SNI: `[{ cert = "b.crt", key = "b.key" }]`.
            key("certificates", &ListenerTls::certificates, certificate),
        }};
}

Table<Dns> dns_keys() {
    const auto family = choice<Family>(
        {{"prefer_ipv4", Family::prefer_ipv4}, {"prefer_ipv6", Family::prefer_ipv6}, {"both", Family::both}});
    return {"[dns]",
            {
                /// The servers that resolve [backends' names](balancing.md#names), such as
                /// `["127.0.0.1:5353"]`. Default: The system's.
                key("servers", &Dns::servers, list_of(name_server())),
                /// Which records to use: A and else AAAA, the reverse (`"prefer_ipv6"`), or `"both"`.
                /// Default: `"prefer_ipv4"`.
                key("family", &Dns::family, family, Family::prefer_ipv4),
                /// The least time for which an answer is kept. Default: `"1s"`.
                key("min_ttl", &Dns::min_ttl, duration(1ms), 1s),
                /// The most time before a name is resolved again. Default: `"30s"`.
                key("max_ttl", &Dns::max_ttl, duration(1ms), 30s),
            }};
}

/// Puts the keys that listeners and routes share before the table's own.
template <typename Owner>
Table<Owner> with_shared_keys(Table<Owner> table) {
    const Table<RateLimit> rate_limit{
        "rate_limit = { ... }",
        {
            /// How many requests, TCP connections or UDP datagrams one client may send in each period.
            /// Required.
            key("requests", &RateLimit::requests, integer(1, 1'000'000'000)).required(),
            /// The length of that period. Default: `"1s"`.
            key("per", &RateLimit::per, duration(1ms), 1s),
            /// How many requests may come at once. Default: `requests`.
            key("burst", &RateLimit::burst, integer(1, 1'000'000'000)),
            /// With `"header:NAME"`, counts each value of that header. A request without it is counted by its
            /// address. Default: The client's address.
            key("key", &RateLimit::header, rate_key()),
        }};
    // The table "listeners and routes" of the reference.
    using Ranges = std::optional<std::vector<Cidr>> Owner::*;
    table.keys.insert(
        table.keys.begin(),
        {
            /// Lets in only clients with [these addresses or CIDRs](routing.md#access-and-rates).
            key("allow", static_cast<Ranges>(&Access::allow), list_of(cidr())),
            /// Refuses clients with these addresses or CIDRs, whatever `allow` says.
            key("deny", static_cast<Ranges>(&Access::deny), list_of(cidr())),
            /// Limits [each client's rate](#rate_limit).
            key("rate_limit", static_cast<std::optional<RateLimit> Owner::*>(&Access::rate_limit),
                inline_table(rate_limit)),
            /// [Files to send](responses.md#error-pages) in place of our own errors, by status.
            key("error_pages", static_cast<Shared<ErrorPages> Owner::*>(&Presentation::error_pages),
                error_pages()),
            /// Also replaces the backend's errors with those pages. Default: Off; on a route, the listener's.
            key("intercept_errors",
                static_cast<std::optional<bool> Owner::*>(&Presentation::intercept_errors), boolean()),
            /// Compresses responses. It is `true`, `false` or [a table](#compress). Default: Off; on a route,
            /// the listener's.
            key("compress", static_cast<Shared<Compression> Owner::*>(&Presentation::compress),
                compression()),
        });
    return table;
}

/// A key that is printed only if it says anything, since not every kind of route may have it.
template <auto Member, typename T>
Key<Route> route_key(const std::string& name, const ValueType<T>& type) {
    return key(name, Member, type).printed_only_if([](const Route& route) { return route.*Member != T{}; });
}

Table<Route> route_keys() {
    const Table<FixedResponse> respond{"respond = { ... }",
                                       {
                                           /// The status of the response. Default: `200`.
                                           key("status", &FixedResponse::status, integer(200, 599), 200),
                                           /// Its body, as text.
                                           key("body", &FixedResponse::body, exact_text()),
                                           /// A file to send in place of `body`.
                                           key("file", &FixedResponse::file, page()),
                                       }};
    const Table<BasicAuth> basic_auth{"basic_auth = { ... }",
                                      {
                                          /// An `htpasswd` file with the users and their password hashes.
                                          /// Required.
                                          key("file", &BasicAuth::file, password_file()).required(),
                                          /// The name that browsers are given when they are asked for a
                                          /// login. Default: `"Restricted"`.
                                          key("realm", &BasicAuth::realm, label(), "Restricted"),
                                      }};
    const Table<ForwardAuth> forward_auth{
        "forward_auth = { ... }",
        {
            /// The upstream that approves each request. Required.
            key("upstream", &ForwardAuth::upstream, identifier()).required(),
            /// The path to ask there. Default: `"/"`.
            key("path", &ForwardAuth::path, request_path(), "/"),
            /// Headers to copy from its approval into the request.
            key("copy_headers", &ForwardAuth::copy_headers, list_of(copied_header())),
        }};
    const Table<Replacement> replacement{"{ name = ..., pattern = ..., with = ... }",
                                         {
                                             /// The header to change. Required.
                                             key("name", &Replacement::name, replaceable_header()).required(),
                                             /// The RE2 pattern whose first match is replaced. Required.
                                             key("pattern", &Replacement::pattern, pattern()).required(),
                                             /// The new text, in which `{1}` to `{9}` are the pattern's
                                             /// groups. Required.
                                             key("with", &Replacement::with, replacement_text()).required(),
                                         }};
    const Table<HeaderEdits> edits{
        "{ set = { ... }, remove = [...] }",
        {
            /// Headers that take the place of all others of their name.
            key("set", &HeaderEdits::set, headers()),
            /// Names of headers to remove. A final `*` stands for any ending.
            key("remove", &HeaderEdits::remove, list_of(removable_header())),
            /// Headers to add beside any others.
            key("add", &HeaderEdits::add, headers()),
            /// A list of [changes by pattern](#replace).
            key("replace", &HeaderEdits::replace, list_of(inline_table(replacement))),
        }};
    return {"[[listener.route]]",
            {
                /// Names the route in the access log.
                key("name", &Route::name, label()),
                /// Matches these hosts. `"*.example.com"` covers all names below that one.
                route_key<&Route::host>("host", list_of(host_pattern())),
                /// On a TCP listener, matches these [TLS server names](tls.md#routing-by-name).
                route_key<&Route::sni>("sni", list_of(host_pattern())),
                /// Matches exactly this path.
                key("path", &Route::path, route_path()),
                /// Matches paths that begin with these whole segments.
                key("path_prefix", &Route::path_prefix, route_path()),
                /// Matches paths in which this RE2 pattern is found.
                key("path_regex", &Route::path_regex, pattern()),
                /// Matches these methods.
                route_key<&Route::methods>("methods", list_of(method())),
                /// Matches requests whose headers have these exact values.
                route_key<&Route::headers>("headers", headers()),
                /// Matches requests in whose headers these RE2 patterns are found.
                route_key<&Route::headers_regex>("headers_regex", header_patterns()),
                /// Matches requests whose query parameters have these values.
                route_key<&Route::query>("query", query_parameters()),
                /// Matches clients with these addresses or CIDRs.
                key("client", &Route::client, list_of(cidr())),
                /// Sends the request to this upstream. Default: The listener's.
                key("upstream", &Route::upstream, identifier()),
                /// Shares requests among upstreams by weight: `{ api = 90, canary = 10 }`.
                route_key<&Route::split>("split", split_weights()),
                /// Answers with a redirect to this URL, which may have
                /// [placeholders](routing.md#placeholders).
                key("redirect", &Route::redirect, redirect_target()),
                /// The status of that redirect. Default: `308`.
                key("redirect_status", &Route::redirect_status, integer(301, 308)),
                /// Answers with [a fixed response](#respond).
                key("respond", &Route::respond, inline_table(respond)),
                /// Takes `path_prefix` off the path that the backend gets. Default: `false`.
                route_key<&Route::strip_prefix>("strip_prefix", boolean()),
                /// Gives the backend [another path](routing.md#rewrites).
                key("rewrite", &Route::rewrite, rewrite_target()),
                /// Asks for [a password](#basic_auth).
                key("basic_auth", &Route::basic_auth, inline_table(basic_auth)),
                /// Asks [another server](#forward_auth) whether to let the request in.
                key("forward_auth", &Route::forward_auth, inline_table(forward_auth)),
                /// How long the backend may take to begin its response. Default: The upstream's.
                key("response_timeout", &Route::response_timeout, duration(1ms)),
                /// [Changes the headers](#header-changes) that the backend gets.
                route_key<&Route::request_headers>("request_headers", inline_table(edits)),
                /// [Changes the headers](#header-changes) that the client gets.
                route_key<&Route::response_headers>("response_headers", inline_table(edits)),
            }};
}

Table<Listener> listener_keys() {
    const auto is_udp = [](const Listener& listener) { return listener.protocol == Protocol::udp; };
    return {
        "[[listener]]",
        {
            /// Names the listener in logs and metrics. Default: Its first address.
            key("name", &Listener::name, label()),
            /// Where to accept clients: `":8080"` for all addresses, `"127.0.0.1:8080"`, `"[::1]:8080"`,
            /// [`"unix:/run/web.sock"`](configuration.md#unix-sockets), or a list. Required.
            key("listen", &Listener::listen, listen_addresses()).required(),
            /// What the clients speak: `"http"`, `"tcp"` or `"udp"`. Default: `"http"`.
            key("protocol", &Listener::protocol, protocol(), Protocol::http),
            /// Gets the traffic that no route matches. Without it, such a request gets 404. It is required
            /// for UDP, and for TCP without routes.
            key("upstream", &Listener::upstream, identifier()),
            /// Addresses or CIDRs whose `X-Forwarded-*` headers are trusted. Default: `[]`.
            key("trusted_proxies", &Listener::trusted_proxies, list_of(cidr())),
            /// Reads a [PROXY header](protocols.md#proxy-protocol) from `trusted_proxies`. Default: `false`.
            key("accept_proxy_protocol", &Listener::accept_proxy_protocol, boolean(), false),
            /// The [most clients at once](operating.md#too-many-connections), over all its addresses.
            key("max_connections", &Listener::max_connections, integer(1, 100'000'000)),
            /// The most [UDP clients](protocols.md#udp) at once, up to half of the server's
            /// `max_connections`. A new one then replaces the one that has been idle longest. Default:
            /// `4096`.
            key("max_flows", &Listener::max_flows, integer(1, 10'000'000), 4096).printed_only_if(is_udp),
            /// The largest head of a request or a response. Default: `65536`.
            key("max_header_bytes", &Listener::max_header_bytes, integer(256, 16 << 20), 65536),
            /// The largest request body. A larger one gets 413.
            key("max_body_bytes", &Listener::max_body_bytes, byte_count()),
            /// How long a client may take over [its handshake or a request head](forwarding.md#timeouts).
            /// Default: `"10s"`.
            key("header_timeout", &Listener::header_timeout, duration(1ms), 10s),
            /// How long an HTTP or UDP client may be idle, an upload may stall, or a client may leave output
            /// unread. An idle TCP connection has `tunnel_timeout` instead. Default: `"60s"`.
            key("idle_timeout", &Listener::idle_timeout, duration(1ms), 60s),
            /// How long both sides may be silent after the response head, or on TCP. Default: `"1h"`.
            key("tunnel_timeout", &Listener::tunnel_timeout, duration(1ms), 1h),
            /// Finds [clients that have vanished](forwarding.md#vanished-peers) after this much silence,
            /// unless it is `"off"`. Default: `"60s"`.
            key("tcp_keepalive", &Listener::tcp_keepalive, keepalive_time(), 60s)
                .printed_only_if([](const Listener& listener) { return listener.protocol != Protocol::udp; }),
            /// Ends a request when its HTTP/1 client [closes its sending side](forwarding.md#http). Default:
            /// `false`.
            key("abort_on_close", &Listener::abort_on_close, boolean(), false)
                .printed_only_if(
                    [](const Listener& listener) { return listener.protocol == Protocol::http; }),
            /// Gives each request [an `X-Request-Id`](monitoring.md#request-ids). Default: `false`.
            key("request_id", &Listener::request_id, boolean(), false)
                .printed_only_if([](const Listener& listener) { return listener.request_id; }),
            /// Turns [TLS](#listenertls) on.
            key("tls", &Listener::tls, listener_tls_keys()),
            /// The [routes](#listenerroute), which are tried in order.
            key("route", &Listener::routes, with_shared_keys(route_keys())),
        }};
}

Table<Discovery> discovery_keys() {
    const auto has_url = [](const Discovery& discovery) { return discovery.url.has_value(); };
    return {"[upstream.discovery]",
            {
                /// A file that [lists backends](discovery.md), in Prometheus' discovery format.
                key("file", &Discovery::file, file_path()),
                /// A URL with such a list, in place of `file`.
                key("url", &Discovery::url, discovery_url()),
                /// How often the URL is fetched. Default: `"10s"`.
                key("interval", &Discovery::interval, duration(1ms), 10s).printed_only_if(has_url),
                /// Headers to send to the URL.
                key("headers", &Discovery::headers, headers()).printed_only_if(has_url),
                /// The authorities that vouch for the URL. Default: The system's.
                key("ca", &Discovery::ca, file_to_read()),
                /// Lets the API add and remove backends. Default: `false`.
                key("api", &Discovery::api, boolean(), false),
                /// Addresses or CIDRs that discovered backends must be in. It is required with `url` or `api`
                /// if the upstream sends its backends credentials.
                key("allow", &Discovery::allow, list_of(cidr())),
            }};
}

Table<UpstreamTls> upstream_tls_keys() {
    return {"[upstream.tls]",
            {
                /// The authorities that vouch for [the backends](tls.md#to-backends). Default: The system's.
                key("ca", &UpstreamTls::ca, file_to_read()),
                /// The name that is sent as SNI and required of the certificate, or `"{host}"`. Default: The
                /// backend's host.
                key("server_name", &UpstreamTls::server_name, server_name()),
                /// Our client certificate.
                key("cert", &UpstreamTls::cert, file_to_read()),
                /// The private key of `cert`.
                key("key", &UpstreamTls::key, file_to_read()),
                /// Accepts any certificate, and logs a warning at each start and reload. Default: `false`.
                key("insecure_skip_verify", &UpstreamTls::insecure_skip_verify, boolean(), false),
                /// Picks up [renewed files](certificates.md#renewed-files) without a reload. Default: `true`.
                watch_key<UpstreamTls>(),
            }};
}

Table<ProbeStep> probe_step_keys() {
    return {"{ send = ..., expect = ... }",
            {
                /// Text to send.
                key("send", &ProbeStep::send, exact_text()),
                /// Bytes to send, in hexadecimal.
                key("send_hex", &ProbeStep::send_hex, hex_bytes()),
                /// Text that the reply must have.
                key("expect", &ProbeStep::expect, exact_text()),
                /// Bytes that the reply must have, in hexadecimal.
                key("expect_hex", &ProbeStep::expect_hex, hex_bytes()),
                /// An RE2 pattern that the reply must have.
                key("expect_regex", &ProbeStep::expect_regex, regex()),
            }};
}

Table<Passive> passive_keys() {
    return {"[upstream.passive]",
            {
                /// Judges backends by [live traffic](health.md#live-traffic). Default: `true`.
                key("enabled", &Passive::enabled, boolean(), true),
                /// How many failed requests in a row eject a backend, if [the others do
                /// better](health.md#live-traffic). Default: `5`.
                key("fail_threshold", &Passive::fail_threshold, integer(1, 1'000'000), 5),
                /// The statuses that count as failures: `503`, `"500-504"`, or a list of these. Default:
                /// `"5xx"`.
                key("fail_statuses", &Passive::fail_statuses, statuses(), status_range(500, 599)),
                /// The gRPC statuses that count as failures, by name or number. Default: `["INTERNAL",
                /// "UNAVAILABLE", "DATA_LOSS"]`.
                key("fail_grpc_statuses", &Passive::fail_grpc_statuses, grpc_statuses(),
                    grpc_statuses_named({"UNAVAILABLE", "INTERNAL", "DATA_LOSS"})),
                /// Ejects a backend that fails far more requests than the others. `degrade` needs it to
                /// compare error rates. Default: `true`.
                key("error_outliers", &Passive::error_outliers, boolean(), true),
                /// Ejects a backend that is slow far more often than the others. `degrade` needs it to
                /// compare latency. Default: `true`, except under `hash` or `sticky_cookie`.
                key("latency_outliers", &Passive::latency_outliers, boolean(), true),
                /// A request counts as slow for an ejection if it takes more than this many times the
                /// upstream's median. Default: `10`.
                key("slow_factor", &Passive::slow_factor, number(1, 10'000), 10),
                /// A request that is quicker than this never counts as slow for an ejection. Default:
                /// `"100ms"`.
                key("slow_floor", &Passive::slow_floor, duration(0s), 100ms),
                /// How long the first ejection lasts. Each further one doubles. Default: `"10s"`.
                key("eject_for", &Passive::eject_for, duration(1ms), 10s),
                /// The longest that an ejection lasts. Default: `"5m"`, or `eject_for` if longer.
                key("max_eject_for", &Passive::max_eject_for, duration(1ms), 5min),
                /// The largest percentage of backends, rounded up, that are ejected at a time. Ejections for
                /// connect errors may exceed it. `100` also turns off [other
                /// guards](health.md#limits-on-ejections). Default: `50`.
                key("max_ejected_percent", &Passive::max_ejected_percent, integer(0, 100), 50),
                /// How many requests must succeed after an ejection before the backend gets its full traffic.
                /// Default: `3`.
                key("trial_requests", &Passive::trial_requests, integer(1, 1'000'000), 3),
                /// Gives [less traffic](grey-failures.md) to a backend that does worse than the others.
                /// Default: `true`, unless `max_ejected_percent` is 0.
                key("degrade", &Passive::degrade, boolean()),
                /// Gives less traffic to a backend that answers 4xx more often than the others. Default:
                /// `degrade`.
                key("status_outliers", &Passive::status_outliers, boolean()),
                /// Stops traffic to a backend that [holds requests and finishes
                /// none](grey-failures.md#stalls). Default: `true`, unless `max_ejected_percent` is 0.
                key("stall_detection", &Passive::stall_detection, boolean()),
            }};
}

Table<Retry> retry_keys() {
    return {"[upstream.retry]",
            {
                /// The most [attempts](forwarding.md#retries) for one request, including the first. Default:
                /// `3`.
                key("attempts", &Retry::attempts, integer(1, 100), 3),
                /// The failures that are retried. Others are `"timeout"`, `"5xx"` and single statuses from
                /// 300 up. Default: `["connect", "reset"]`.
                key("on", &Retry::on, retry_conditions(), {.connect = true, .reset = true}),
                /// Also retries requests such as POST that a backend may have acted on. Default: `false`.
                key("non_idempotent", &Retry::non_idempotent, boolean(), false),
                /// Limits retries of requests that were already sent to this percentage of the requests, plus
                /// 10 a second. Default: `20`.
                key("budget_percent", &Retry::budget_percent, integer(0, 10'000), 20),
                /// Sends [a second copy](forwarding.md#hedging) of a late request. It is `true`, or a delay
                /// such as `"50ms"`. Default: `false`.
                key("hedge", &Retry::hedge, hedge()),
            }};
}

Table<Upstream> upstream_keys() {
    const auto balance = choice<Balance>({{"least_conn", Balance::least_conn},
                                          {"round_robin", Balance::round_robin},
                                          {"first", Balance::first},
                                          {"random", Balance::random},
                                          {"hash", Balance::hash}});
    const auto concurrency =
        choice<Concurrency>({{"unlimited", Concurrency::unlimited}, {"adaptive", Concurrency::adaptive}});
    const auto failback = choice<Failback>(
        {{"new", Failback::new_clients}, {"all", Failback::all}, {"never", Failback::never}});
    const auto when_all_down =
        choice<WhenAllDown>({{"fail", WhenAllDown::fail}, {"try_all", WhenAllDown::try_all}});
    return {
        "[[upstream]]",
        {
            /// One word by which listeners and commands name the pool. Required.
            key("name", &Upstream::name, identifier()).required(),
            /// The servers: `"h:80"`, `"[::1]:80"`, `"http://h"`, `"https://h"`, `"unix:/run/a.sock"`,
            /// `"srv:NAME"`, or [a table](#a-backend). It is required without `discovery`.
            key("backends", &Upstream::backends, list_of(or_table(backend(), backend_keys()))),
            /// [How a backend is chosen](balancing.md). Others are `"round_robin"`, `"random"`, `"hash"` and
            /// `"first"`. Default: `"least_conn"`.
            key("balance", &Upstream::balance, balance, Balance::least_conn),
            /// The part of a request that `balance = "hash"` goes by. Default: `"client_ip"`.
            key("hash_key", &Upstream::hash_key, hash_key()),
            /// Keeps each client on one backend with [a cookie](balancing.md#sticky-cookies) of this name.
            key("sticky_cookie", &Upstream::sticky_cookie, cookie_name()),
            /// Raises a new or returning backend's traffic gradually over this time, except under `hash` and
            /// `first`.
            key("slow_start", &Upstream::slow_start, duration(0s)),
            /// How long a request may wait in [the queue](balancing.md#the-queue) for a backend with room.
            /// Default: `"5s"`.
            key("queue_timeout", &Upstream::queue_timeout, duration(0s), 5s),
            /// The most requests in that queue. Default: `1024`.
            key("max_queued", &Upstream::max_queued, integer(0, 100'000'000), 1024),
            /// With `"adaptive"`, finds one limit on requests in flight for the whole upstream when it is
            /// [overloaded](balancing.md#overload), and refuses the rest. Default: `"unlimited"`.
            key("concurrency", &Upstream::concurrency, concurrency, Concurrency::unlimited),
            /// Also uses [the backups](balancing.md#backups) once less than this percentage of the primaries'
            /// weight is eligible. Default: `0`.
            key("spill_below_percent", &Upstream::spill_below_percent, integer(0, 100), 0),
            /// Which clients [go back](balancing.md#failback) to a backend that returns: `"new"`, `"all"` or
            /// `"never"`. Default: `"new"`.
            key("failback", &Upstream::failback, failback, Failback::new_clients),
            /// What HTTP backends speak: `"http1"` or [`"http2"`](protocols.md#http2). Default: `"http1"`.
            key("protocol", &Upstream::protocol, http_version(), HttpVersion::http1),
            /// Begins each connection with a PROXY header: `"v1"` or `"v2"`. Default: `"off"`.
            key("send_proxy_protocol", &Upstream::send_proxy_protocol, proxy_protocol(), ProxyProtocol::off),
            /// The `Host` that backends get, unless the route sets one. Default: The client's.
            key("host_header", &Upstream::host_header, host_field()),
            /// How long connecting to a backend may take, with its TLS handshake. Default: `"2s"`.
            key("connect_timeout", &Upstream::connect_timeout, duration(1ms), 2s),
            /// How long a backend may take to begin its response. Default: `"60s"`.
            key("response_timeout", &Upstream::response_timeout, duration(1ms), 60s),
            /// How long an idle backend connection is kept for reuse. 0 turns reuse off. Default: `"4s"`.
            key("keepalive_timeout", &Upstream::keepalive_timeout, duration(0s), 4s),
            /// Finds [backends that have vanished](forwarding.md#vanished-peers) after this much silence,
            /// unless it is `"off"`. Default: `"60s"`.
            key("tcp_keepalive", &Upstream::tcp_keepalive, keepalive_time(), 60s),
            /// With `"try_all"`, also uses backends that are down or ejected [when none is
            /// eligible](health.md#when-a-backend-goes). Drained and disabled ones stay out. Default:
            /// `"fail"`.
            key("when_all_down", &Upstream::when_all_down, when_all_down, WhenAllDown::fail),
            /// Cuts a backend's connections when it goes down or is ejected. Default: `false`.
            key("close_on_down", &Upstream::close_on_down, boolean(), false),
            /// Turns [TLS to the backends](#upstreamtls) on, except for those written with `http://`.
            key("tls", &Upstream::tls, upstream_tls_keys()),
            /// Takes [more backends](#upstreamdiscovery) from a file, a URL or the API.
            key("discovery", &Upstream::discovery, discovery_keys()),
            /// Turns [active health checks](#upstreamhealth_check) on.
            key("health_check", &Upstream::health_check, health_check_keys()),
            /// Tunes [outlier detection](#upstreampassive). Default: On.
            key("passive", &Upstream::passive, passive_keys()),
            /// Tunes [retries](#upstreamretry). Default: On.
            key("retry", &Upstream::retry, retry_keys()),
        }};
}

}  // namespace

Table<Backend> backend_keys() {
    const ValueType<Backend> type = backend();
    Key<Backend> address{{"address"},
                         [type](Backend& owner, const Entry& entry, Reader& reader) {
                             if (entry.node != nullptr)
                                 owner = type.read(*entry.node, entry.spelling, reader).value_or(Backend{});
                         },
                         [type](const Backend& owner, Defaults /*defaults*/, std::string& out) {
                             out += "address = " + type.print(owner) + "\n";
                         },
                         [](const Backend& /*owner*/) { return false; }};
    return {"a backend",
            {
                /// Where the backend is, as in `{ address = "h:80", weight = 3 }`. Required.
                std::move(address).required(),
                /// [Names the backend](balancing.md#named-backends) in logs, metrics, hashing and cookies.
                /// Default: Its address.
                key("name", &Backend::given_name, backend_name()),
                /// Its part of the traffic, beside the others' weights. Default: `1`.
                key("weight", &Backend::weight, integer(1, Backend::heaviest), 1),
                /// Uses it only when [the others are out](balancing.md#backups). Default: `false`.
                key("backup", &Backend::backup, boolean(), false),
                /// The most requests or connections that it gets at once.
                key("max_connections", &Backend::max_connections, integer(1, 100'000'000)),
                /// The path to probe on this backend. Default: The upstream's.
                key("health_check_path", &Backend::health_check_path, request_path()),
                /// The port to probe on this backend. Default: The upstream's.
                key("health_check_port", &Backend::health_check_port, port()),
                /// The port of this backend's agent. Default: The upstream's.
                key("agent_port", &Backend::agent_port, port()),
            }};
}

Table<HealthCheck> health_check_keys() {
    const auto has_headers = [](const HealthCheck& check) { return !check.headers.empty(); };
    const auto initial_state =
        choice<InitialState>({{"healthy", InitialState::healthy}, {"checking", InitialState::checking}});
    const auto role =
        choice<Role>({{"any", Role::any}, {"primary", Role::primary}, {"replica", Role::replica}});
    Table<HealthCheck> table{
        "[upstream.health_check]",
        {
            /// Sends [probes](probes.md). Default: `true`.
            key("enabled", &HealthCheck::enabled, boolean(), true),
            /// The kind of probe: `"http"`, `"tcp"`, `"grpc"`, `"udp"`, `"exec"`, `"postgres"`, `"mysql"` or
            /// `"redis"`. The last three are never implied. Default: What the other keys imply, else the
            /// protocol of the upstream's listeners.
            key("type", &HealthCheck::type, probe_type(), ProbeType::http),
            /// The time between two probes of a backend. Default: `"10s"`.
            key("interval", &HealthCheck::interval, duration(1ms), 10s),
            /// That time while the latest probe disagrees with the verdict. Default: `interval`.
            key("fast_interval", &HealthCheck::fast_interval, duration(1ms)),
            /// How long a probe may take. Default: `"5s"`.
            key("timeout", &HealthCheck::timeout, duration(1ms), 5s),
            /// How many passes in a row restore a backend. Default: `2`.
            key("healthy_threshold", &HealthCheck::healthy_threshold, integer(1, 1'000'000), 2),
            /// How many failures in a row remove a backend. Default: `3`.
            key("unhealthy_threshold", &HealthCheck::unhealthy_threshold, integer(1, 1'000'000), 3),
            /// With `"checking"`, a backend gets no traffic without [a current
            /// verdict](health.md#stale-verdicts). Default: `"healthy"`, or `"checking"` if `role` is
            /// `"primary"` or `"replica"`.
            key("initial_state", &HealthCheck::initial_state, initial_state, InitialState::healthy),
            /// Above 0, replaces both thresholds with [a score](health.md#the-score) over this many probes.
            /// Default: `0`.
            key("score_window", &HealthCheck::score_window, integer(0, 10'000), 0),
            /// How many probes are remembered for each backend. Default: `100`.
            key("history", &HealthCheck::history, integer(0, 100'000), 100),
            /// The port to probe. Default: As for traffic.
            key("port", &HealthCheck::port, port()),
            /// Whether probes use TLS. Unless this is `false`, a PostgreSQL probe uses TLS whenever the
            /// server [offers it](databases.md#tls). Default: As for traffic.
            key("tls", &HealthCheck::tls, boolean()),
            /// Whether probes accept any certificate. Default: As for traffic.
            key("insecure_skip_verify", &HealthCheck::insecure_skip_verify, boolean()),
            /// Whether HTTP probes speak `"http1"` or `"http2"`. Default: As for traffic.
            key("protocol", &HealthCheck::protocol, http_version()),
            /// The PROXY header that probes send: `"off"`, `"v1"` or `"v2"`. Default: As for traffic.
            key("send_proxy_protocol", &HealthCheck::send_proxy_protocol, proxy_protocol()),
            /// The path that an HTTP probe asks for. Default: `"/health"`.
            key("path", &HealthCheck::path, request_path(), "/health"),
            /// The method of an HTTP probe. Default: `"GET"`.
            key("method", &HealthCheck::method, method(), "GET"),
            /// The `Host` of an HTTP or gRPC probe. Default: `host_header`, else the backend's.
            key("host", &HealthCheck::host, host_field()),
            /// More headers for an HTTP or gRPC probe.
            key("headers", &HealthCheck::headers, headers()).printed_only_if(has_headers),
            /// The HTTP statuses that pass: `200`, `"200-399"` or a list of these. `0` and `"any"` pass all.
            /// Default: `"2xx"`.
            key("expect_status", &HealthCheck::expect_status, statuses_or_any(), status_range(200, 299)),
            /// Text that [the first part](limits.md) of an HTTP body must have.
            key("contains", &HealthCheck::contains, exact_text()),
            /// The body that an HTTP probe sends.
            key("body", &HealthCheck::body, exact_text()),
            /// Headers that [the HTTP response](probes.md#http) must have.
            key("expect_headers", &HealthCheck::expect_headers, headers())
                .printed_only_if([](const HealthCheck& check) { return !check.expect_headers.empty(); }),
            /// HTTP statuses by which a backend asks to be drained.
            key("drain_status", &HealthCheck::drain_status, statuses()),
            /// The service that a gRPC probe asks about. Default: `""`.
            key("service", &HealthCheck::service, exact_text()),
            /// Text that a TCP or UDP probe sends.
            key("send", &HealthCheck::send, exact_text()),
            /// Bytes to send in place of `send`, such as `"0d 0a"`.
            key("send_hex", &HealthCheck::send_hex, hex_bytes()),
            /// Text that a TCP or UDP reply must have, or that the first value from `query` must equal.
            key("expect", &HealthCheck::expect, exact_text()),
            /// Bytes to look for in place of `expect`.
            key("expect_hex", &HealthCheck::expect_hex, hex_bytes()),
            /// An RE2 pattern to find in an HTTP body, a TCP reply or the first value from `query`.
            key("expect_regex", &HealthCheck::expect_regex, regex()),
            /// [Several exchanges](#steps) for one TCP probe.
            key("steps", &HealthCheck::steps, list_of(inline_table(probe_step_keys())))
                .printed_only_if([](const HealthCheck& check) { return !check.steps.empty(); }),
            /// The user that [a database probe](databases.md) logs in as. It is required, except for Redis.
            key("user", &HealthCheck::user, c_string()),
            /// That user's password.
            key("password", &HealthCheck::password, password()),
            /// The database that an SQL probe connects to. Default: `"postgres"` for PostgreSQL, else none.
            key("database", &HealthCheck::database, c_string()),
            /// The authorities that vouch for a database server. Setting it turns `tls` on. Default: Those of
            /// `[upstream.tls]`, else the system's.
            key("ca", &HealthCheck::ca, file_to_read()),
            /// Passes only a database that is a `"primary"`, or only a `"replica"`. Default: `"any"`.
            key("role", &HealthCheck::role, role, Role::any),
            /// Fails an SQL replica that is further behind than this.
            key("max_lag", &HealthCheck::max_lag, duration(1ms)),
            /// An SQL query that must succeed.
            key("query", &HealthCheck::query, c_string()),
            /// [The program](probes.md#programs) that an `exec` probe runs, with its arguments.
            key("command", &HealthCheck::command, list_of(c_string())),
            /// The port of [an agent](probes.md#agents) that reports each backend's state and weight.
            key("agent_port", &HealthCheck::agent_port, port()),
            /// Text to send to the agent first.
            key("agent_send", &HealthCheck::agent_send, exact_text()),
        }};
    for (Key<HealthCheck>& each : table.keys) {
        const auto applies = [name = each.name](const HealthCheck& check) {
            return has_use_with(name, check.type);
        };
        each = std::move(each).printed_only_if(applies);
    }
    return table;
}

Table<Admin> admin_keys() {
    return {"[admin]",
            {
                /// Where the API, the dashboard, `/metrics` and `/health` are served, or `"off"`. Default:
                /// `"127.0.0.1:9901"`.
                key("listen", &Admin::listen, listen_address_or_off(), HostPort{"127.0.0.1", 9901}),
                /// A file with the token that [guards the API](api.md#access) and `/metrics`. Without it, the
                /// API answers only loopback clients.
                key("token_file", &Admin::token_file, token_file()),
            }};
}

const Table<Config>& config_keys() {
    // `Document` has acted on it already.
    static const Key<Config> include{
        {"include"}, [](auto&&...) {}, [](auto&&...) {}, [](auto&&) { return true; }};
    static const Table<Config> keys{
        "",
        {
            include,
            key("server", &Config::server, server_keys()),
            key("admin", &Config::admin, admin_keys()),
            key("health_watchdog", &Config::watchdog, watchdog_keys()),
            key("kill_switch", &Config::kill_switch, kill_switch_keys()),
            key("log", &Config::log, log_keys()),
            key("dns", &Config::dns, dns_keys()),
            key("webhook", &Config::webhooks, webhook_keys()),
            key("cluster", &Config::cluster, cluster_keys()),
            key("acme", &Config::acme, acme_keys()),
            key("listener", &Config::listeners, with_shared_keys(listener_keys())),
            key("upstream", &Config::upstreams, upstream_keys()),
        }};
    return keys;
}

}  // namespace evenkeel::config
