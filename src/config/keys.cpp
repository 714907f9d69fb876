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
                key("workers", &Server::workers, integer(1, 1024)),
                key("max_connections", &Server::max_connections, integer(1, 100'000'000)),
                key("shutdown_delay", &Server::shutdown_delay, duration(0s), 0s),
                key("drain_timeout", &Server::drain_timeout, duration(0s), 30s),
                key("upgrade_drain_timeout", &Server::upgrade_drain_timeout, duration(0s)),
                key("user", &Server::user, account()),
                key("pid_file", &Server::pid_file, file_to_write()),
                key("state_file", &Server::state_file, file_to_write()),
            }};
}

Table<Watchdog> watchdog_keys() {
    return {"[health_watchdog]",
            {
                key("enabled", &Watchdog::enabled, boolean(), true),
                key("interval", &Watchdog::interval, duration(100ms), 2s),
                key("expose_subsystems", &Watchdog::expose_subsystems, boolean(), false),
                key("abort_after", &Watchdog::abort_after, duration(1ms)),
            }};
}

Table<KillSwitch> kill_switch_keys() {
    return {"[kill_switch]",
            {
                key("active", &KillSwitch::active, boolean(), false),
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
                key("level", &Log::level, level, info),
                key("format", &Log::format, choice<log::Format>({{"text", text}, {"json", json}}), text),
                key("file", &Log::file, file_to_write()),
                key("access", &Log::access, log_destination()),
                key("access_format", &Log::access_format, access_format, AccessFormat::json),
                key("access_headers", &Log::access_headers, list_of(header_name()))
                    .printed_only_if([](const Log& log) { return !log.access_headers.empty(); }),
            }};
}

Table<Webhook> webhook_keys() {
    return {"[[webhook]]",
            {
                key("url", &Webhook::url, webhook_url()).required(),
                key("headers", &Webhook::headers, headers()),
                key("ca", &Webhook::ca, file_to_read()),
            }};
}

Table<Cluster> cluster_keys() {
    const auto policy =
        choice<Policy>({{"local", Policy::local}, {"any", Policy::any}, {"quorum", Policy::quorum}});
    return {"[cluster]",
            {
                key("nats", &Cluster::nats, list_of(nats_url())).required(),
                key("credentials_file", &Cluster::credentials_file, file_to_read()),
                key("ca", &Cluster::ca, file_to_read()),
                key("cert", &Cluster::cert, file_to_read()),
                key("key", &Cluster::key, file_to_read()),
                watch_key<Cluster>(),
                key("name", &Cluster::name, cluster_name(), "default"),
                key("node", &Cluster::node, node_name()),
                key("policy", &Cluster::policy, policy, Policy::local),
                key("quorum_percent", &Cluster::quorum_percent, integer(1, 100), 51),
                key("replicas", &Cluster::replicas, integer(1, 5)),
                key("heartbeat", &Cluster::heartbeat, duration(50ms), 2s),
            }};
}

Table<ListenerTls> listener_tls_keys() {
    const Table<Certificate> certificate{"[[listener.tls.certificates]]",
                                         {
                                             key("cert", &Certificate::cert, file_to_read()).required(),
                                             key("key", &Certificate::key, file_to_read()).required(),
                                         }};
    const auto version = choice<tls::Version>({{"1.2", tls::Version::v1_2}, {"1.3", tls::Version::v1_3}});
    const auto client_auth =
        choice<ClientAuth>({{"required", ClientAuth::required}, {"optional", ClientAuth::optional}});
    return {
        "[listener.tls]",
        {
            key("cert", &ListenerTls::cert, file_to_read()),
            key("key", &ListenerTls::key, file_to_read()),
            key("client_ca", &ListenerTls::client_ca, file_to_read()),
            key("client_auth", &ListenerTls::client_auth, client_auth),
            key("min_version", &ListenerTls::min_version, version, tls::Version::v1_2),
            key("alpn", &ListenerTls::alpn, list_of(protocol_name()))
                .printed_only_if([](const ListenerTls& tls) { return !tls.alpn.empty(); }),
            key("acme", &ListenerTls::acme, list_of(acme_name())).printed_only_if([](const ListenerTls& tls) {
                return !tls.acme.empty();
            }),
            watch_key<ListenerTls>(),
            key("certificates", &ListenerTls::certificates, certificate),
        }};
}

Table<Dns> dns_keys() {
    const auto family = choice<Family>(
        {{"prefer_ipv4", Family::prefer_ipv4}, {"prefer_ipv6", Family::prefer_ipv6}, {"both", Family::both}});
    return {"[dns]",
            {
                key("servers", &Dns::servers, list_of(name_server())),
                key("family", &Dns::family, family, Family::prefer_ipv4),
                key("min_ttl", &Dns::min_ttl, duration(1ms), 1s),
                key("max_ttl", &Dns::max_ttl, duration(1ms), 30s),
            }};
}

/// Puts the keys that listeners and routes share before the table's own.
template <typename Owner>
Table<Owner> with_shared_keys(Table<Owner> table) {
    const Table<RateLimit> rate_limit{
        "rate_limit = { ... }",
        {
            key("requests", &RateLimit::requests, integer(1, 1'000'000'000)).required(),
            key("per", &RateLimit::per, duration(1ms), 1s),
            key("burst", &RateLimit::burst, integer(1, 1'000'000'000)),
            key("key", &RateLimit::header, rate_key()),
        }};
    using Ranges = std::optional<std::vector<Cidr>> Owner::*;
    table.keys.insert(
        table.keys.begin(),
        {
            key("allow", static_cast<Ranges>(&Access::allow), list_of(cidr())),
            key("deny", static_cast<Ranges>(&Access::deny), list_of(cidr())),
            key("rate_limit", static_cast<std::optional<RateLimit> Owner::*>(&Access::rate_limit),
                inline_table(rate_limit)),
            key("error_pages", static_cast<Shared<ErrorPages> Owner::*>(&Presentation::error_pages),
                error_pages()),
            key("intercept_errors",
                static_cast<std::optional<bool> Owner::*>(&Presentation::intercept_errors), boolean()),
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
                                           key("status", &FixedResponse::status, integer(200, 599), 200),
                                           key("body", &FixedResponse::body, exact_text()),
                                           key("file", &FixedResponse::file, page()),
                                       }};
    const Table<BasicAuth> basic_auth{"basic_auth = { ... }",
                                      {
                                          key("file", &BasicAuth::file, password_file()).required(),
                                          key("realm", &BasicAuth::realm, label(), "Restricted"),
                                      }};
    const Table<ForwardAuth> forward_auth{
        "forward_auth = { ... }",
        {
            key("upstream", &ForwardAuth::upstream, identifier()).required(),
            key("path", &ForwardAuth::path, request_path(), "/"),
            key("copy_headers", &ForwardAuth::copy_headers, list_of(copied_header())),
        }};
    const Table<Replacement> replacement{"{ name = ..., pattern = ..., with = ... }",
                                         {
                                             key("name", &Replacement::name, replaceable_header()).required(),
                                             key("pattern", &Replacement::pattern, pattern()).required(),
                                             key("with", &Replacement::with, replacement_text()).required(),
                                         }};
    const Table<HeaderEdits> edits{
        "{ set = { ... }, remove = [...] }",
        {
            key("set", &HeaderEdits::set, headers()),
            key("remove", &HeaderEdits::remove, list_of(removable_header())),
            key("add", &HeaderEdits::add, headers()),
            key("replace", &HeaderEdits::replace, list_of(inline_table(replacement))),
        }};
    return {"[[listener.route]]",
            {
                key("name", &Route::name, label()),
                route_key<&Route::host>("host", list_of(host_pattern())),
                route_key<&Route::sni>("sni", list_of(host_pattern())),
                key("path", &Route::path, route_path()),
                key("path_prefix", &Route::path_prefix, route_path()),
                key("path_regex", &Route::path_regex, pattern()),
                route_key<&Route::methods>("methods", list_of(method())),
                route_key<&Route::headers>("headers", headers()),
                route_key<&Route::headers_regex>("headers_regex", header_patterns()),
                route_key<&Route::query>("query", query_parameters()),
                key("client", &Route::client, list_of(cidr())),
                key("upstream", &Route::upstream, identifier()),
                route_key<&Route::split>("split", split_weights()),
                key("redirect", &Route::redirect, redirect_target()),
                key("redirect_status", &Route::redirect_status, integer(301, 308)),
                key("respond", &Route::respond, inline_table(respond)),
                route_key<&Route::strip_prefix>("strip_prefix", boolean()),
                key("rewrite", &Route::rewrite, rewrite_target()),
                key("basic_auth", &Route::basic_auth, inline_table(basic_auth)),
                key("forward_auth", &Route::forward_auth, inline_table(forward_auth)),
                key("response_timeout", &Route::response_timeout, duration(1ms)),
                route_key<&Route::request_headers>("request_headers", inline_table(edits)),
                route_key<&Route::response_headers>("response_headers", inline_table(edits)),
            }};
}

Table<Listener> listener_keys() {
    const auto is_udp = [](const Listener& listener) { return listener.protocol == Protocol::udp; };
    return {
        "[[listener]]",
        {
            key("name", &Listener::name, label()),
            key("listen", &Listener::listen, listen_addresses()).required(),
            key("protocol", &Listener::protocol, protocol(), Protocol::http),
            key("upstream", &Listener::upstream, identifier()),
            key("trusted_proxies", &Listener::trusted_proxies, list_of(cidr())),
            key("accept_proxy_protocol", &Listener::accept_proxy_protocol, boolean(), false),
            key("max_connections", &Listener::max_connections, integer(1, 100'000'000)),
            key("max_flows", &Listener::max_flows, integer(1, 10'000'000), 4096).printed_only_if(is_udp),
            key("max_header_bytes", &Listener::max_header_bytes, integer(256, 16 << 20), 65536),
            key("max_body_bytes", &Listener::max_body_bytes, byte_count()),
            key("header_timeout", &Listener::header_timeout, duration(1ms), 10s),
            key("idle_timeout", &Listener::idle_timeout, duration(1ms), 60s),
            key("tunnel_timeout", &Listener::tunnel_timeout, duration(1ms), 1h),
            key("tcp_keepalive", &Listener::tcp_keepalive, keepalive_time(), 60s)
                .printed_only_if([](const Listener& listener) { return listener.protocol != Protocol::udp; }),
            key("abort_on_close", &Listener::abort_on_close, boolean(), false)
                .printed_only_if(
                    [](const Listener& listener) { return listener.protocol == Protocol::http; }),
            key("request_id", &Listener::request_id, boolean(), false)
                .printed_only_if([](const Listener& listener) { return listener.request_id; }),
            key("tls", &Listener::tls, listener_tls_keys()),
            key("route", &Listener::routes, with_shared_keys(route_keys())),
        }};
}

Table<Discovery> discovery_keys() {
    const auto has_url = [](const Discovery& discovery) { return discovery.url.has_value(); };
    return {"[upstream.discovery]",
            {
                key("file", &Discovery::file, file_path()),
                key("url", &Discovery::url, discovery_url()),
                key("interval", &Discovery::interval, duration(1ms), 10s).printed_only_if(has_url),
                key("headers", &Discovery::headers, headers()).printed_only_if(has_url),
                key("ca", &Discovery::ca, file_to_read()),
                key("api", &Discovery::api, boolean(), false),
                key("allow", &Discovery::allow, list_of(cidr())),
            }};
}

Table<UpstreamTls> upstream_tls_keys() {
    return {"[upstream.tls]",
            {
                key("ca", &UpstreamTls::ca, file_to_read()),
                key("server_name", &UpstreamTls::server_name, server_name()),
                key("cert", &UpstreamTls::cert, file_to_read()),
                key("key", &UpstreamTls::key, file_to_read()),
                key("insecure_skip_verify", &UpstreamTls::insecure_skip_verify, boolean(), false),
                watch_key<UpstreamTls>(),
            }};
}

Table<ProbeStep> probe_step_keys() {
    return {"{ send = ..., expect = ... }",
            {
                key("send", &ProbeStep::send, exact_text()),
                key("send_hex", &ProbeStep::send_hex, hex_bytes()),
                key("expect", &ProbeStep::expect, exact_text()),
                key("expect_hex", &ProbeStep::expect_hex, hex_bytes()),
                key("expect_regex", &ProbeStep::expect_regex, regex()),
            }};
}

Table<Passive> passive_keys() {
    return {"[upstream.passive]",
            {
                key("enabled", &Passive::enabled, boolean(), true),
                key("fail_threshold", &Passive::fail_threshold, integer(1, 1'000'000), 5),
                key("fail_statuses", &Passive::fail_statuses, statuses(), status_range(500, 599)),
                key("fail_grpc_statuses", &Passive::fail_grpc_statuses, grpc_statuses(),
                    grpc_statuses_named({"UNAVAILABLE", "INTERNAL", "DATA_LOSS"})),
                key("error_outliers", &Passive::error_outliers, boolean(), true),
                key("latency_outliers", &Passive::latency_outliers, boolean(), true),
                key("slow_factor", &Passive::slow_factor, number(1, 10'000), 10),
                key("slow_floor", &Passive::slow_floor, duration(0s), 100ms),
                key("eject_for", &Passive::eject_for, duration(1ms), 10s),
                key("max_eject_for", &Passive::max_eject_for, duration(1ms), 5min),
                key("max_ejected_percent", &Passive::max_ejected_percent, integer(0, 100), 50),
                key("trial_requests", &Passive::trial_requests, integer(1, 1'000'000), 3),
                key("degrade", &Passive::degrade, boolean()),
                key("status_outliers", &Passive::status_outliers, boolean()),
                key("stall_detection", &Passive::stall_detection, boolean()),
            }};
}

Table<Retry> retry_keys() {
    return {"[upstream.retry]",
            {
                key("attempts", &Retry::attempts, integer(1, 100), 3),
                key("on", &Retry::on, retry_conditions(), {.connect = true, .reset = true}),
                key("non_idempotent", &Retry::non_idempotent, boolean(), false),
                key("budget_percent", &Retry::budget_percent, integer(0, 10'000), 20),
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
            key("name", &Upstream::name, identifier()).required(),
            key("backends", &Upstream::backends, list_of(or_table(backend(), backend_keys()))),
            key("balance", &Upstream::balance, balance, Balance::least_conn),
            key("hash_key", &Upstream::hash_key, hash_key()),
            key("sticky_cookie", &Upstream::sticky_cookie, cookie_name()),
            key("slow_start", &Upstream::slow_start, duration(0s)),
            key("queue_timeout", &Upstream::queue_timeout, duration(0s), 5s),
            key("max_queued", &Upstream::max_queued, integer(0, 100'000'000), 1024),
            key("concurrency", &Upstream::concurrency, concurrency, Concurrency::unlimited),
            key("spill_below_percent", &Upstream::spill_below_percent, integer(0, 100), 0),
            key("failback", &Upstream::failback, failback, Failback::new_clients),
            key("protocol", &Upstream::protocol, http_version(), HttpVersion::http1),
            key("send_proxy_protocol", &Upstream::send_proxy_protocol, proxy_protocol(), ProxyProtocol::off),
            key("host_header", &Upstream::host_header, host_field()),
            key("connect_timeout", &Upstream::connect_timeout, duration(1ms), 2s),
            key("response_timeout", &Upstream::response_timeout, duration(1ms), 60s),
            key("keepalive_timeout", &Upstream::keepalive_timeout, duration(0s), 4s),
            key("tcp_keepalive", &Upstream::tcp_keepalive, keepalive_time(), 60s),
            key("when_all_down", &Upstream::when_all_down, when_all_down, WhenAllDown::fail),
            key("close_on_down", &Upstream::close_on_down, boolean(), false),
            key("tls", &Upstream::tls, upstream_tls_keys()),
            key("discovery", &Upstream::discovery, discovery_keys()),
            key("health_check", &Upstream::health_check, health_check_keys()),
            key("passive", &Upstream::passive, passive_keys()),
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
                std::move(address).required(),
                key("name", &Backend::given_name, backend_name()),
                key("weight", &Backend::weight, integer(1, Backend::heaviest), 1),
                key("backup", &Backend::backup, boolean(), false),
                key("max_connections", &Backend::max_connections, integer(1, 100'000'000)),
                key("health_check_path", &Backend::health_check_path, request_path()),
                key("health_check_port", &Backend::health_check_port, port()),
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
            key("enabled", &HealthCheck::enabled, boolean(), true),
            key("type", &HealthCheck::type, probe_type(), ProbeType::http),
            key("interval", &HealthCheck::interval, duration(1ms), 10s),
            key("fast_interval", &HealthCheck::fast_interval, duration(1ms)),
            key("timeout", &HealthCheck::timeout, duration(1ms), 5s),
            key("healthy_threshold", &HealthCheck::healthy_threshold, integer(1, 1'000'000), 2),
            key("unhealthy_threshold", &HealthCheck::unhealthy_threshold, integer(1, 1'000'000), 3),
            key("initial_state", &HealthCheck::initial_state, initial_state, InitialState::healthy),
            key("score_window", &HealthCheck::score_window, integer(0, 10'000), 0),
            key("history", &HealthCheck::history, integer(0, 100'000), 100),
            key("port", &HealthCheck::port, port()),
            key("tls", &HealthCheck::tls, boolean()),
            key("insecure_skip_verify", &HealthCheck::insecure_skip_verify, boolean()),
            key("protocol", &HealthCheck::protocol, http_version()),
            key("send_proxy_protocol", &HealthCheck::send_proxy_protocol, proxy_protocol()),
            key("path", &HealthCheck::path, request_path(), "/health"),
            key("method", &HealthCheck::method, method(), "GET"),
            key("host", &HealthCheck::host, host_field()),
            key("headers", &HealthCheck::headers, headers()).printed_only_if(has_headers),
            key("expect_status", &HealthCheck::expect_status, statuses_or_any(), status_range(200, 299)),
            key("contains", &HealthCheck::contains, exact_text()),
            key("body", &HealthCheck::body, exact_text()),
            key("expect_headers", &HealthCheck::expect_headers, headers())
                .printed_only_if([](const HealthCheck& check) { return !check.expect_headers.empty(); }),
            key("drain_status", &HealthCheck::drain_status, statuses()),
            key("service", &HealthCheck::service, exact_text()),
            key("send", &HealthCheck::send, exact_text()),
            key("send_hex", &HealthCheck::send_hex, hex_bytes()),
            key("expect", &HealthCheck::expect, exact_text()),
            key("expect_hex", &HealthCheck::expect_hex, hex_bytes()),
            key("expect_regex", &HealthCheck::expect_regex, regex()),
            key("steps", &HealthCheck::steps, list_of(inline_table(probe_step_keys())))
                .printed_only_if([](const HealthCheck& check) { return !check.steps.empty(); }),
            key("user", &HealthCheck::user, c_string()),
            key("password", &HealthCheck::password, password()),
            key("database", &HealthCheck::database, c_string()),
            key("ca", &HealthCheck::ca, file_to_read()),
            key("role", &HealthCheck::role, role, Role::any),
            key("max_lag", &HealthCheck::max_lag, duration(1ms)),
            key("query", &HealthCheck::query, c_string()),
            key("command", &HealthCheck::command, list_of(c_string())),
            key("agent_port", &HealthCheck::agent_port, port()),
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
                key("listen", &Admin::listen, listen_address_or_off(), HostPort{"127.0.0.1", 9901}),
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
