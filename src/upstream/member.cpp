#include "evenkeel/upstream/member.h"

#include "evenkeel/upstream/lease.h"

namespace evenkeel::upstream {

void Member::update(const Upstream& upstream, const config::Backend& configured) {
    settings_ = configured;
    const bool uses_tls = upstream.uses_tls(configured);
    default_host_ = upstream::default_host(configured, uses_tls, configured.address.port);
    if (uses_tls ? tls_ && tls_->target() == upstream.tls_target(configured) : !tls_) return;
    tls_ = uses_tls ? std::make_shared<tls::Client>(upstream.tls_target(configured)) : nullptr;
    idle_connections.clear();
}

void Member::retire(Duration drain_timeout) {
    is_retired_ = true;
    idle_connections.clear();
    drain_timer_.expire_in(drain_timeout);
}

void Member::cut_leases() {
    if (leases.empty()) return;
    const std::shared_ptr<Member> keep_alive = leases.front().member();
    leases.for_each([](Lease& lease) { lease.holder().on_revoked(); });
}

}  // namespace evenkeel::upstream
