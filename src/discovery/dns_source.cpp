#include "evenkeel/discovery/dns_source.h"

#include <algorithm>
#include <iterator>
#include <tuple>

#include "evenkeel/config/config.h"
#include "evenkeel/discovery/resolver.h"

namespace evenkeel::discovery {
namespace {

std::vector<IpAddress> addresses_of(const std::string& host, const Resolver& resolver) {
    const std::optional<IpAddress> literal = IpAddress::parse(host);
    return literal ? std::vector{*literal} : resolver.addresses_of(host);
}

/// Whoever forges an SRV answer can get a public certificate for a host of their own, but not for one within
/// the service's domain.
std::string trusted_name_of(const std::string& host, const config::SrvName& service) {
    std::string_view domain = service.name;
    while (domain.starts_with('_') && domain.find('.') != std::string_view::npos)
        domain.remove_prefix(domain.find('.') + 1);
    if (domain.ends_with('.')) domain.remove_suffix(1);
    const bool is_within = host.ends_with("." + std::string(domain)) && !IpAddress::parse(host);
    return is_within ? host : std::string(domain);
}

void resolve_host(Target& target, const HostPort& host, const Resolver& resolver) {
    for (const IpAddress& ip : resolver.addresses_of(host.host))
        target.endpoints.push_back({SocketAddress(ip, host.port), target.settings});
}

/// Each record gives a host, a port and a weight. All but the best priority are backups.
void resolve_service(Target& target, const config::SrvName& service, const Resolver& resolver) {
    std::vector<SrvRecord> records = resolver.services_of(service.to_string());
    std::ranges::sort(records, {},
                      [](const SrvRecord& record) { return std::tie(record.priority, record.target); });
    for (const SrvRecord& record : records) {
        HostPort host = record.target;
        if (host.host.ends_with('.')) host.host.pop_back();  // Neither SNI nor Host takes the final dot.
        config::Backend settings = target.settings;
        settings.address = host;
        settings.weight = static_cast<int>(
            std::min<std::int64_t>(std::int64_t{settings.weight} * std::max(record.weight, 1), INT32_MAX));
        settings.backup |= record.priority != records.front().priority;
        const std::string trusted_name = trusted_name_of(host.host, service);
        for (const IpAddress& ip : addresses_of(record.target.host, resolver))
            target.endpoints.push_back({SocketAddress(ip, host.port), settings, trusted_name});
    }
}

}  // namespace

void DnsSource::inherit(const std::string& name, const std::string& address) {
    for (const auto& source : sources_) source->inherit(name, address);
    const Result<HostPort> resolved = HostPort::parse(address);
    const std::optional<IpAddress> ip = resolved ? IpAddress::parse(resolved->host) : std::nullopt;
    if (!ip) return;
    if (const Result<HostPort> host = HostPort::parse(name)) {
        resolver_.remember(host->host, *ip);
    } else {
        resolver_.remember(name, SrvRecord{*resolved});
    }
}

void DnsSource::configure(const config::Config& config) {
    for (const auto& source : sources_) source->configure(config);
    std::set<std::string> names;
    for (const config::Upstream& upstream : config.upstreams) {
        for (const Target& target : listed_for(upstream)) {
            if (!target.endpoints.empty()) continue;
            const HostPort* host = target.settings.host_port();
            names.insert(host != nullptr ? host->host : target.settings.name());
        }
    }
    resolver_.track(std::move(names), config.dns);
}

bool DnsSource::is_pending() const {
    return resolver_.is_busy() ||
           std::ranges::any_of(sources_, [](const auto& source) { return source->is_pending(); });
}

std::vector<Target> DnsSource::targets_of(const config::Upstream& upstream) const {
    std::vector<Target> targets = listed_for(upstream);
    for (Target& target : targets) {
        if (!target.endpoints.empty()) continue;
        target.is_dynamic = true;
        if (const HostPort* host = target.settings.host_port()) resolve_host(target, *host, resolver_);
        if (const auto* service = std::get_if<config::SrvName>(&target.settings.address))
            resolve_service(target, *service, resolver_);
    }
    return targets;
}

std::vector<Target> DnsSource::listed_for(const config::Upstream& upstream) const {
    std::vector<Target> targets;
    for (const auto& source : sources_) {
        std::vector<Target> listed = source->targets_of(upstream);
        targets.insert(targets.end(), std::move_iterator(listed.begin()), std::move_iterator(listed.end()));
    }
    return targets;
}

}  // namespace evenkeel::discovery
