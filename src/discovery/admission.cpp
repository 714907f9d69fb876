#include "admission.h"

#include <ifaddrs.h>

#include <algorithm>

namespace evenkeel::discovery {
namespace {

using config::Origin;

bool is_remote(Origin origin) {
    return origin == Origin::url || origin == Origin::api;
}

std::vector<IpAddress> read_local_addresses() {
    std::vector<IpAddress> addresses;
    ifaddrs* first = nullptr;
    if (::getifaddrs(&first) != 0) return addresses;
    for (const ifaddrs* each = first; each != nullptr; each = each->ifa_next) {
        const sockaddr* address = each->ifa_addr;
        if (address != nullptr && (address->sa_family == AF_INET || address->sa_family == AF_INET6))
            addresses.push_back(IpAddress::of(*address));
    }
    ::freeifaddrs(first);
    return addresses;
}

}  // namespace

void Admission::filter(Target& target) {
    if (target.settings.origin == Origin::config) return;
    if (const std::optional<std::string> refusal = refusal_of(target.settings)) {
        target.refusal = *refusal;
        target.endpoints.clear();
    }
    std::erase_if(target.endpoints, [&](const Endpoint& endpoint) {
        const std::optional<std::string> refusal = refusal_of(endpoint);
        if (refusal) target.refusal = *refusal;
        return refusal.has_value();
    });
}

std::optional<std::string> Admission::refusal_of(const config::Backend& backend) const {
    if (is_remote(backend.origin) && backend.is_unix())
        return "only the config and a discovery file can name a Unix socket";
    if (is_remote(backend.origin) && backend.scheme == config::Scheme::http && upstream_.tls)
        return "http:// would turn the upstream's TLS off";
    if (serves_udp_ && (backend.is_unix() || backend.scheme == config::Scheme::https))
        return "a udp listener cannot use TLS or a Unix socket";
    return std::nullopt;
}

std::optional<std::string> Admission::refusal_of(const Endpoint& endpoint) {
    const config::Backend& backend = endpoint.settings;
    if (backend.is_unix()) return std::nullopt;
    const IpAddress ip = endpoint.address.ip();
    if (upstream_.discovery && upstream_.discovery->allow && !any_contains(*upstream_.discovery->allow, ip))
        return ip.to_string() + " is not in allow";
    if (!is_remote(backend.origin)) return std::nullopt;
    // The kernel would connect to this machine.
    if (ip.is_unspecified()) return ip.to_string() + " is not the address of a server";
    for (const int port :
         {int{backend.port()}, backend.health_check_port.value_or(0), backend.agent_port.value_or(0)}) {
        if (is_own_listener(ip, port))
            return endpoint.address.with_port(static_cast<std::uint16_t>(port)).to_string() +
                   " is one of this balancer's own listeners";
    }
    return std::nullopt;
}

bool Admission::is_own_listener(const IpAddress& ip, int port) {
    return std::ranges::any_of(own_listeners_, [&](const HostPort& listener) {
        if (listener.port != port) return false;
        const std::optional<IpAddress> bound = IpAddress::parse(listener.host);
        if (bound && !bound->is_unspecified()) return *bound == ip;
        if (bound && bound->is_v4() != ip.is_v4()) return false;
        if (!local_addresses_) local_addresses_ = read_local_addresses();
        return ip.is_loopback() || std::ranges::count(*local_addresses_, ip) > 0;
    });
}

std::vector<HostPort> own_listeners_of(const config::Config& config) {
    std::vector<HostPort> addresses;
    if (config.admin.listen) addresses.push_back(*config.admin.listen);
    for (const config::Listener& listener : config.listeners) {
        for (const ListenAddress& address : listener.listen) {
            if (!address.is_unix()) addresses.push_back(address.host_port);
        }
    }
    return addresses;
}

}  // namespace evenkeel::discovery
