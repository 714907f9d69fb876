#include "targets.h"

#include <algorithm>
#include <tuple>

namespace evenkeel::discovery {
namespace {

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
        for (const IpAddress& ip : resolver.addresses_of(record.target.host))
            target.endpoints.push_back({SocketAddress(ip, host.port), settings, trusted_name});
    }
}

}  // namespace

Target Target::of(const config::Backend& settings) {
    Target target{settings};
    if (const auto* socket = std::get_if<config::UnixPath>(&settings.address)) {
        target.endpoints.push_back({SocketAddress::of_path(socket->path), settings});
    } else if (const HostPort* host = settings.host_port()) {
        if (const std::optional<IpAddress> ip = IpAddress::parse(host->host))
            target.endpoints.push_back({SocketAddress(*ip, host->port), settings});
    }
    return target;
}

std::optional<std::string> name_to_look_up(const config::Backend& backend) {
    if (backend.is_srv()) return backend.target();
    const HostPort* host = backend.host_port();
    return host != nullptr && !IpAddress::parse(host->host) ? std::optional(host->host) : std::nullopt;
}

Target resolve(const config::Backend& backend, const Resolver& resolver) {
    Target target = Target::of(backend);
    if (!target.endpoints.empty()) return target;
    target.is_dynamic = true;
    if (const HostPort* host = backend.host_port()) resolve_host(target, *host, resolver);
    if (const auto* service = std::get_if<config::SrvName>(&backend.address))
        resolve_service(target, *service, resolver);
    return target;
}

}  // namespace evenkeel::discovery
