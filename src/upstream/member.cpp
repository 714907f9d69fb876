#include "evenkeel/upstream/member.h"

#include "evenkeel/upstream/lease.h"

namespace evenkeel::upstream {

void Member::update(const Upstream& upstream, const Entry& entry) {
    const config::Backend& configured = entry.settings;
    const bool uses_tls = upstream.uses_tls(configured);
    if (settings_ != configured || uses_tls != this->uses_tls()) {
        settings_ = configured;
        default_host_ = upstream::default_host(configured, uses_tls, configured.port());
    }
    keepalive_ = upstream.settings.tcp_keepalive;
    const bool is_named_by_request =
        uses_tls && upstream.settings.tls && upstream.settings.tls->is_named_by_request();
    const bool keeps_tls =
        uses_tls ? usual_.tls && usual_.tls->target() == upstream.tls_target(entry) : !usual_.tls;
    if (keeps_tls && is_named_by_request_ == is_named_by_request && protocol_ == upstream.settings.protocol &&
        proxy_protocol_ == upstream.settings.send_proxy_protocol)
        return;
    usual_.tls = uses_tls ? std::make_shared<tls::Client>(upstream.tls_target(entry)) : nullptr;
    is_named_by_request_ = is_named_by_request;
    protocol_ = upstream.settings.protocol;
    proxy_protocol_ = upstream.settings.send_proxy_protocol;
    ++generation_;
    close_idle_connections();
}

std::string Member::server_name_for(std::string_view host) const {
    if (!is_named_by_request_) return {};
    // OpenSSL gives some malformed names a wider meaning.
    const Result<HostPort> parsed = HostPort::parse(host, 1);
    if (!parsed || parsed->host.empty()) return {};
    return parsed->host.substr(0, parsed->host.size() - (parsed->host.ends_with('.') ? 1 : 0));
}

Member::Site& Member::site(const std::string& server_name) {
    constexpr std::size_t most_names = 64;
    const auto found = std::ranges::find_if(
        named_by_request_, [&](const Site& each) { return each.tls->target().server_name == server_name; });
    if (found != named_by_request_.end()) {
        named_by_request_.splice(named_by_request_.begin(), named_by_request_, found);
        return *found;
    }
    if (named_by_request_.size() == most_names) named_by_request_.pop_back();
    tls::Target target = usual_.tls->target();
    target.server_name = server_name;
    Site& added = named_by_request_.emplace_front();
    added.tls = std::make_shared<tls::Client>(std::move(target));
    return added;
}

void Member::close_idle_connections() {
    usual_.connections.clear();
    named_by_request_.clear();
}

net::Destination Member::destination_for(const net::Connection& client, const IpAddress& peer,
                                         const std::string& server_name) {
    return {backend->address, server_name.empty() ? usual_.tls : site(server_name).tls,
            proxy_protocol_ == config::ProxyProtocol::off
                ? ""
                : net::write_proxy_header(proxy_protocol_, client.endpoints(peer)),
            keepalive_};
}

void Member::retire(std::optional<Duration> drain_timeout) {
    is_retired_ = true;
    close_idle_connections();
    if (!drain_timeout) {
        drain_timer_.cancel();
    } else if (!drain_timer_.is_set()) {
        drain_timer_.expire_in(*drain_timeout);
    }
}

bool Member::acquire_slot() {
    for (int count = backend->in_flight.load(std::memory_order_relaxed); count < max_connections;) {
        if (!backend->in_flight.compare_exchange_weak(count, count + 1)) continue;
        load_ = count + 1;
        return true;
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

void Member::revoke_leases() {
    if (leases.empty()) return;
    const std::shared_ptr<Member> keep_alive = leases.front().member();
    leases.for_each([](Lease& lease) { lease.holder().on_revoked(); });
}

}  // namespace evenkeel::upstream
