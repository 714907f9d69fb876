#include "evenkeel/upstream/member.h"

#include "evenkeel/upstream/lease.h"

namespace evenkeel::upstream {

void Member::update(const Upstream& upstream, const config::Backend& configured) {
    const bool uses_tls = upstream.uses_tls(configured);
    if (settings_ != configured || uses_tls != this->uses_tls()) {
        settings_ = configured;
        default_host_ = upstream::default_host(configured, uses_tls, configured.address.port);
    }
    const bool keeps_tls = uses_tls ? tls_ && tls_->target() == upstream.tls_target(configured) : !tls_;
    if (keeps_tls && protocol_ == upstream.settings.protocol &&
        proxy_protocol_ == upstream.settings.send_proxy_protocol)
        return;
    tls_ = uses_tls ? std::make_shared<tls::Client>(upstream.tls_target(configured)) : nullptr;
    protocol_ = upstream.settings.protocol;
    proxy_protocol_ = upstream.settings.send_proxy_protocol;
    ++identity_;
    idle_connections.clear();
}

net::Destination Member::destination_for(const net::Connection& client) const {
    if (proxy_protocol_ == config::ProxyProtocol::off) return {backend->address, tls_};
    return {backend->address, tls_, net::write_proxy_header(proxy_protocol_, client.endpoints())};
}

void Member::retire(std::optional<Duration> drain_timeout) {
    is_retired_ = true;
    idle_connections.clear();
    if (!drain_timeout) {
        drain_timer_.cancel();
    } else if (!drain_timer_.is_set()) {
        drain_timer_.expire_in(*drain_timeout);
    }
}

bool Member::take_place() {
    const int limit = settings_.max_connections.value_or(INT32_MAX);
    for (int count = backend->in_flight.load(std::memory_order_relaxed); count < limit;) {
        if (backend->in_flight.compare_exchange_weak(count, count + 1)) return true;
    }
    return false;
}

bool Member::should_avoid_reuse(Duration idle_for, bool is_clients_first, TimePoint now) const {
    constexpr Duration below_any_servers_timeout = 900ms;
    if (idle_for > below_any_servers_timeout) return true;
    // A client that has just connected has not taken the same risk itself, and does not expect it.
    const bool is_at_risk = is_clients_first || now - idle_for <= backend->last_sign_of_stopping.load();
    return is_at_risk && backend->precautionary_connections.spend(now);
}

void Member::cut_leases() {
    if (leases.empty()) return;
    const std::shared_ptr<Member> keep_alive = leases.front().member();
    leases.for_each([](Lease& lease) { lease.holder().on_revoked(); });
}

}  // namespace evenkeel::upstream
