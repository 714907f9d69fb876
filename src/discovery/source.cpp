#include "evenkeel/discovery/source.h"

#include "evenkeel/discovery/dns_source.h"
#include "evenkeel/discovery/static_source.h"

namespace evenkeel::discovery {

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

std::unique_ptr<Source> make_sources(Resolver& resolver) {
    std::vector<std::unique_ptr<Source>> sources;
    sources.push_back(std::make_unique<StaticSource>());
    return std::make_unique<DnsSource>(resolver, std::move(sources));
}

}  // namespace evenkeel::discovery
