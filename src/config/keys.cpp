#include "table.h"

namespace evenkeel::config {
namespace {

Kind<Protocol> protocol() {
    return choice<Protocol>({{"http", Protocol::http}, {"tcp", Protocol::tcp}});
}

Table<Server> server_keys() {
    return {"[server]",
            {
                key("workers", &Server::workers, integer(1, 1024)),
                key("max_connections", &Server::max_connections, integer(1, 100'000'000)),
                key("drain_timeout", &Server::drain_timeout, duration(0s), 30s),
            }};
}

Table<Admin> admin_keys() {
    return {"[admin]", {key("listen", &Admin::listen, listen_address_or_off(), HostPort{"127.0.0.1", 9901})}};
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
    return {"[log]",
            {
                key("level", &Log::level, level, info),
                key("format", &Log::format, choice<log::Format>({{"text", text}, {"json", json}}), text),
                key("file", &Log::file, file_to_write()),
            }};
}

Table<Listener> listener_keys() {
    return {"[[listener]]",
            {
                key("name", &Listener::name, label()),
                key("listen", &Listener::listen, listen_address()).required(),
                key("protocol", &Listener::protocol, protocol(), Protocol::http),
                key("upstream", &Listener::upstream, identifier()),
                key("trusted_proxies", &Listener::trusted_proxies, list_of(cidr())),
                key("max_header_bytes", &Listener::max_header_bytes, integer(256, 16 << 20), 65536),
                key("header_timeout", &Listener::header_timeout, duration(1ms), 10s),
                key("idle_timeout", &Listener::idle_timeout, duration(1ms), 60s),
                key("tunnel_timeout", &Listener::tunnel_timeout, duration(1ms), 1h),
            }};
}

Table<Backend> backend_keys() {
    Key<Backend> address{{"address"}, nullptr, nullptr};
    address.read = [](Backend& owner, const Entry& entry, Reader& reader) {
        if (entry.node != nullptr)
            owner = backend().read(*entry.node, entry.spelling, reader).value_or(Backend{});
    };
    return {"a backend", {std::move(address).required()}};
}

Table<HealthCheck> health_check_keys() {
    const auto is_http = [](const HealthCheck& check) { return check.type == Protocol::http; };
    return {"[upstream.health_check]",
            {
                key("enabled", &HealthCheck::enabled, boolean(), true),
                key("type", &HealthCheck::type, protocol(), Protocol::http),
                key("interval", &HealthCheck::interval, duration(1ms), 10s),
                key("timeout", &HealthCheck::timeout, duration(1ms), 5s),
                key("healthy_threshold", &HealthCheck::healthy_threshold, integer(1, 1'000'000), 2),
                key("unhealthy_threshold", &HealthCheck::unhealthy_threshold, integer(1, 1'000'000), 3),
                key("path", &HealthCheck::path, request_path(), "/health").printed_only_if(is_http),
            }};
}

Table<Passive> passive_keys() {
    const Statuses server_errors = ~Statuses() >> (Statuses().size() - 100) << 500;
    return {"[upstream.passive]",
            {
                key("enabled", &Passive::enabled, boolean(), true),
                key("fail_threshold", &Passive::fail_threshold, integer(1, 1'000'000), 5),
                key("fail_statuses", &Passive::fail_statuses, statuses(), server_errors),
                key("eject_for", &Passive::eject_for, duration(1ms), 10s),
            }};
}

Table<Upstream> upstream_keys() {
    const auto balance =
        choice<Balance>({{"least_conn", Balance::least_conn}, {"round_robin", Balance::round_robin}});
    return {"[[upstream]]",
            {
                key("name", &Upstream::name, identifier()).required(),
                key("backends", &Upstream::backends, list_of(or_table(backend(), backend_keys()))),
                key("balance", &Upstream::balance, balance, Balance::least_conn),
                key("host_header", &Upstream::host_header, host_field()),
                key("connect_timeout", &Upstream::connect_timeout, duration(1ms), 2s),
                key("response_timeout", &Upstream::response_timeout, duration(1ms), 60s),
                key("keepalive_timeout", &Upstream::keepalive_timeout, duration(0s), 4s),
                key("health_check", &Upstream::health_check, health_check_keys()),
                key("passive", &Upstream::passive, passive_keys()),
            }};
}

}  // namespace

const Table<Config>& config_keys() {
    static const Table<Config> keys{"",
                                    {
                                        key("server", &Config::server, server_keys()),
                                        key("admin", &Config::admin, admin_keys()),
                                        key("log", &Config::log, log_keys()),
                                        key("listener", &Config::listeners, listener_keys()),
                                        key("upstream", &Config::upstreams, upstream_keys()),
                                    }};
    return keys;
}

}  // namespace evenkeel::config
