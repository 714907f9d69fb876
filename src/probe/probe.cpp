#include "evenkeel/probe/probe.h"

#include <fmt/format.h>

#include "evenkeel/config/secrets.h"
#include "types.h"

namespace evenkeel::probe {

Target::Target(const std::shared_ptr<const upstream::Upstream>& upstream, const upstream::Entry& entry)
    : check(upstream, upstream->settings.probes()),
      protocol(config::info_of(check->type).needs_http2
                   ? config::HttpVersion::http2
                   : check->protocol.value_or(upstream->settings.protocol)),
      proxy_protocol(check->send_proxy_protocol.value_or(upstream->settings.send_proxy_protocol)),
      upstream_name(upstream->settings.name),
      backend_name(entry.backend->name),
      path(entry.settings.health_check_path.value_or(check->path)) {
    const config::Backend& backend = entry.settings;
    const auto port =
        static_cast<std::uint16_t>(backend.health_check_port.value_or(check->port.value_or(backend.port())));
    address = entry.backend->address.with_port(port);
    if (check->tls.value_or(upstream->uses_tls(backend))) {
        if (const std::optional<config::UpstreamTls>& files = upstream->settings.tls)
            tls_files = {files->ca, files->cert, files->key};
        tls = upstream->tls_target(entry);
        if (check->ca) {
            tls_files.ca = check->ca;
            tls->context = upstream->probe_tls_context;
        }
        tls->speaks_http2 = protocol == config::HttpVersion::http2;
        tls->verify = !check->insecure_skip_verify.value_or(!tls->verify);
    }
    host = check->host.value_or(
        upstream->settings.host_header.value_or(upstream::default_host(backend, tls.has_value(), port)));
    if (const std::optional<config::UpstreamTls>& settings = upstream->settings.tls;
        tls && settings && settings->is_named_by_request()) {
        // The backend has a certificate for each site, and only a configured host says which to ask for.
        const Result<HostPort> site = HostPort::parse(host, 1);
        tls->checks_name = site && (check->host || upstream->settings.host_header);
        if (tls->checks_name) tls->server_name = site->host;
    }
    connects_as_traffic_does = check->type != config::ProbeType::exec &&
                               (port == backend.port() || backend.is_unix()) &&
                               (tls || !upstream->uses_tls(backend));
}

Target Target::for_connecting(const upstream::Upstream& upstream, const upstream::Entry& entry) {
    // A new attempt notices a host's return sooner than the kernel, which repeats a SYN after a second.
    constexpr Duration longest_wait = 750ms;
    auto check = std::make_shared<config::HealthCheck>();
    check->type = config::ProbeType::tcp;
    check->interval = 10s;
    check->timeout = std::min(upstream.settings.connect_timeout, longest_wait);

    Target target;
    target.check = std::move(check);
    target.proxy_protocol = upstream.settings.send_proxy_protocol;
    target.address = entry.backend->address;
    if (upstream.uses_tls(entry.settings)) target.tls = upstream.tls_target(entry);
    if (target.tls && upstream.settings.tls && upstream.settings.tls->is_named_by_request())
        target.tls->checks_name = false;
    return target;
}

std::optional<Target> Target::for_agent(const std::shared_ptr<const upstream::Upstream>& upstream,
                                        const upstream::Entry& entry) {
    const config::HealthCheck* probes = upstream->settings.probes();
    const int port =
        probes == nullptr ? 0 : entry.settings.agent_port.value_or(probes->agent_port.value_or(0));
    if (port == 0 || entry.settings.is_unix()) return std::nullopt;
    Target target;
    target.check = {upstream, probes};
    target.address = entry.backend->address.with_port(static_cast<std::uint16_t>(port));
    target.is_agent = true;
    return target;
}

Outcome Outcome::of(const net::Fault& fault) {
    return {.result = fault.is_local_shortage() ? Result::skipped : Result::failed,
            .cause = fault.describe(),
            .may_be_restarting = fault.error == ECONNREFUSED || fault.error == ENOENT};
}

std::unique_ptr<Probe> Probe::start(event::Loop& loop, const Target& target, OnOutcome on_outcome) {
    constexpr std::array by_type{start_http, start_tcp, start_grpc,  start_udp,
                                 start_sql,  start_sql, start_redis, start_exec};
    static_assert(by_type.size() == config::probe_types.size(), "list a function for each row, in order");
    if (target.is_agent) return start_agent(loop, target, std::move(on_outcome));
    return by_type.at(static_cast<std::size_t>(target.check->type))(loop, target, std::move(on_outcome));
}

net::Destination Target::destination() const {
    return {address, tls ? std::make_shared<tls::Client>(*tls) : nullptr,
            net::write_proxy_header(proxy_protocol, std::nullopt)};
}

Probe::Probe(event::Loop& loop, const Target& target, OnOutcome on_outcome)
    : loop_(loop),
      check_(target.check),
      on_outcome_(std::move(on_outcome)),
      deadline_(loop, event::Callback::to<&Probe::on_deadline>(this)) {
    start_clock();
}

void Probe::start_clock() {
    began_at_ = loop_.running_time();
    deadline_.expire_in(check_->timeout);
}

void Probe::conclude(Outcome outcome) {
    outcome.duration = loop_.running_time() - began_at_;
    if (!outcome.passed()) outcome.cause = config::without_secrets_of(*check_, std::move(outcome.cause));
    if (on_outcome_) std::exchange(on_outcome_, nullptr)(outcome);
}

void Probe::time_out(std::string_view waiting_for) {
    conclude(Outcome::Result::timed_out, fmt::format("timed out after {}, waiting for {}",
                                                     format_duration(check_->timeout), waiting_for));
}

}  // namespace evenkeel::probe
