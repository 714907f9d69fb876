#include "evenkeel/probe/probe.h"

#include "kinds.h"

namespace evenkeel::probe {

Target::Target(const std::shared_ptr<const upstream::Upstream>& upstream, const upstream::Entry& entry)
    : check(upstream, upstream->settings.probes()),
      path(entry.settings.health_check_path.value_or(check->path)) {
    const config::Backend& backend = entry.settings;
    const auto port = static_cast<std::uint16_t>(
        backend.health_check_port.value_or(check->port.value_or(backend.address.port)));
    address = entry.backend->address.with_port(port);
    if (check->tls.value_or(upstream->uses_tls(backend))) {
        tls = upstream->tls_target(backend);
        tls->verify = !check->insecure_skip_verify.value_or(!tls->verify);
    }
    host = check->host.value_or(
        upstream->settings.host_header.value_or(upstream::default_host(backend, tls.has_value(), port)));
    connects_as_traffic_does =
        (port == backend.address.port || !backend.unix_path.empty()) && (tls || !upstream->uses_tls(backend));
}

std::unique_ptr<Probe> Probe::start(event::Loop& loop, const Target& target, OnOutcome on_outcome) {
    return (target.check->type == config::Protocol::tcp ? start_tcp : start_http)(loop, target,
                                                                                  std::move(on_outcome));
}

Probe::Probe(event::Loop& loop, const Target& target, OnOutcome on_outcome)
    : loop_(loop),
      check_(target.check),
      on_outcome_(std::move(on_outcome)),
      began_at_(loop.running_time()),
      deadline_(loop, event::Callback::to<&Probe::on_deadline>(this)) {
    deadline_.expire_in(check_->timeout);
}

std::shared_ptr<tls::Client> Probe::new_tls_client(const Target& target) {
    return target.tls ? std::make_shared<tls::Client>(*target.tls) : nullptr;
}

void Probe::conclude(Outcome::Result result, std::string cause) {
    if (on_outcome_)
        std::exchange(on_outcome_, nullptr)({result, std::move(cause), loop_.running_time() - began_at_});
}

void Probe::fail(const net::Fault& fault) {
    conclude(fault.is_local_shortage() ? Outcome::Result::skipped : Outcome::Result::failed,
             fault.describe());
}

void Probe::time_out(std::string_view waiting_for) {
    conclude(Outcome::Result::timed_out, fmt::format("timed out after {}, waiting for {}",
                                                     format_duration(check_->timeout), waiting_for));
}

}  // namespace evenkeel::probe
