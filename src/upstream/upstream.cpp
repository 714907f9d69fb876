#include "evenkeel/upstream/upstream.h"

#include <algorithm>
#include <map>

#include "evenkeel/config/backend_id.h"
#include "evenkeel/config/config.h"
#include "evenkeel/discovery/resolver.h"

namespace evenkeel::upstream {
namespace {

bool is_name(const config::Backend& backend) {
    return backend.unix_path.empty() && backend.service.empty() && !IpAddress::parse(backend.address.host);
}

std::vector<SocketAddress> addresses_of(const config::Backend& backend, const discovery::Resolver& resolver) {
    if (!backend.unix_path.empty()) return {SocketAddress::of_path(backend.unix_path)};
    if (const auto ip = IpAddress::parse(backend.address.host))
        return {SocketAddress(*ip, backend.address.port)};
    std::vector<SocketAddress> addresses;
    for (const IpAddress& ip : resolver.addresses_of(backend.address.host))
        addresses.emplace_back(ip, backend.address.port);
    return addresses;
}

/// A service stands for its targets, with their ports and weights. All but its best priority are backups.
std::vector<config::Backend> hosts_of(const config::Backend& configured,
                                      const discovery::Resolver& resolver) {
    if (configured.service.empty()) return {configured};
    std::vector<discovery::Service> services = resolver.services_of(configured.service);
    std::ranges::sort(services, {}, [](const discovery::Service& service) {
        return std::tie(service.priority, service.target);
    });
    std::vector<config::Backend> hosts;
    for (const discovery::Service& service : services) {
        config::Backend& host = hosts.emplace_back(configured);
        host.address = service.target;
        host.weight = static_cast<int>(
            std::min<std::int64_t>(std::int64_t{configured.weight} * std::max(service.weight, 1), INT32_MAX));
        host.backup |= service.priority != services.front().priority;
    }
    return hosts;
}

/// Reading the system's certificates is slow, and a new context would cut off idle connections and sessions.
class TlsContexts {
public:
    explicit TlsContexts(const Upstreams& previous) {
        for (const auto& upstream : previous) {
            if (upstream->tls_context) known_.insert(upstream->tls_context);
        }
    }

    std::shared_ptr<const tls::ClientContext> get(const tls::Credentials& credentials) {
        const auto found = std::ranges::find_if(
            known_, [&](const auto& context) { return context->is_current_for(credentials); });
        return found != known_.end()
                   ? *found
                   : *known_.insert(std::make_shared<tls::ClientContext>(credentials)).first;
    }

private:
    std::set<std::shared_ptr<const tls::ClientContext>> known_;
};

/// Whoever forges an SRV answer can get a public certificate for a name of their own, but not within the
/// service's domain.
std::string trustworthy_name(const config::Backend& target) {
    std::string_view domain = std::string_view(target.service).substr(target.service.find(':') + 1);
    while (domain.starts_with('_') && domain.find('.') != std::string_view::npos)
        domain.remove_prefix(domain.find('.') + 1);
    if (domain.ends_with('.')) domain.remove_suffix(1);
    const bool is_within =
        target.address.host.ends_with("." + std::string(domain)) && !IpAddress::parse(target.address.host);
    return is_within ? target.address.host : std::string(domain);
}

bool needs_tls(const Upstream& upstream) {
    const config::HealthCheck* probes = upstream.settings.probes();
    return (probes != nullptr && probes->tls == true) ||
           std::ranges::any_of(upstream.settings.backends,
                               [&](const auto& backend) { return upstream.uses_tls(backend); });
}

/// By address, those that `next` no longer has under their name. It may have them under another.
std::map<std::string_view, Backend*> whose_name_is_gone(const Upstream* previous,
                                                        const config::Upstream& next) {
    std::map<std::string_view, Backend*> gone;
    if (previous == nullptr || previous->settings.backends == next.backends) return gone;
    std::set<std::string> names;
    for (const config::Backend& configured : next.backends) names.insert(configured.name());
    for (const Entry& entry : previous->entries) {
        if (!names.contains(entry.backend->name)) gone[entry.backend->address_text] = entry.backend.get();
    }
    return gone;
}

void add_entries(Upstream& next, const Overrides& overrides, const Upstream* previous,
                 const discovery::Resolver& resolver, std::size_t workers) {
    std::map<std::pair<std::string, std::string>, std::shared_ptr<Backend>> known;
    if (previous != nullptr) {
        for (const Entry& entry : previous->entries)
            known[{entry.backend->name, entry.backend->address_text}] = entry.backend;
    }
    const auto renamed = whose_name_is_gone(previous, next.settings);
    for (const config::Backend& configured : next.settings.backends) {
        if (is_name(configured) || !configured.service.empty()) next.names.insert(configured.name());
        std::set<const Backend*> added;
        for (config::Backend& host : hosts_of(configured, resolver)) {
            const std::vector<SocketAddress> addresses = addresses_of(host, resolver);
            if (!host.service.empty() && host.address.host.ends_with('.')) host.address.host.pop_back();
            for (const SocketAddress& address : addresses) {
                auto& backend = known[{configured.name(), address.to_string()}];
                if (!backend) {
                    backend = std::make_shared<Backend>(next.settings, configured.name(), address, workers);
                    if (previous != nullptr) backend->joined_at = Clock::now();
                    if (const auto old = renamed.find(backend->address_text); old != renamed.end()) {
                        backend->start_from(old->second->record.with(std::identity()), next.settings);
                        backend->joined_at = old->second->joined_at.load();
                    }
                }
                if (!added.insert(backend.get()).second) continue;
                next.entries.push_back({host, backend});
                next.entries.back().settings.weight = overrides.weight_for(*backend).value_or(host.weight);
            }
        }
        for (Entry& entry : std::span(next.entries).last(added.size()))
            entry.shares_its_name = added.size() > 1;
        if (added.empty()) next.unresolved.push_back(configured.name());
    }
    if (next.settings.balance != config::Balance::hash) return;
    std::vector<balance::Ring::Backend> places(next.entries.size());
    std::ranges::transform(next.entries, places.begin(), [](const Entry& entry) {
        return balance::Ring::Backend{entry.backend->identity, entry.settings.weight};
    });
    next.ring = balance::Ring(places);
}

}  // namespace

bool Upstream::uses_tls(const config::Backend& backend) const {
    return backend.scheme == config::Scheme::https ||
           (backend.scheme == config::Scheme::none && settings.tls);
}

tls::Target Upstream::tls_target(const config::Backend& backend) const {
    tls::Target target{tls_context, backend.unix_path.empty() ? backend.address.host : "localhost"};
    target.speaks_http2 = settings.protocol == config::HttpVersion::http2;
    if (!backend.service.empty() && !(settings.tls && settings.tls->ca))
        target.server_name = trustworthy_name(backend);
    if (settings.tls) {
        if (!settings.tls->is_named_by_request())
            target.server_name = settings.tls->server_name.value_or(target.server_name);
        target.verify = !settings.tls->insecure_skip_verify;
    }
    return target;
}

std::string Upstream::url_of(const Entry& entry) const {
    if (!entry.settings.unix_path.empty()) return entry.backend->name;
    return (uses_tls(entry.settings) ? "https://" : "http://") + entry.backend->name;
}

std::string default_host(const config::Backend& backend, bool uses_tls, std::uint16_t port) {
    if (!backend.unix_path.empty()) return "localhost";
    return port == (uses_tls ? 443 : 80) ? backend.address.url_host()
                                         : HostPort{backend.address.host, port}.to_string();
}

std::set<std::string> host_names(const config::Config& config) {
    std::set<std::string> names;
    for (const config::Upstream& upstream : config.upstreams) {
        for (const config::Backend& backend : upstream.backends) {
            if (is_name(backend)) names.insert(backend.address.host);
            if (!backend.service.empty()) names.insert(backend.service);
        }
    }
    return names;
}

std::set<std::string> ids_in(const Upstreams& upstreams) {
    std::set<std::string> ids;
    for (const auto& upstream : upstreams) {
        for (const Entry& entry : upstream->entries)
            ids.insert({entry.backend->name_id, entry.backend->address_id});
        for (const std::string& name : upstream->unresolved)
            ids.insert(config::id_of(upstream->settings.name, name));
    }
    return ids;
}

Upstreams assemble(const config::Config& config, const Overrides& overrides, const Upstreams& previous,
                   const discovery::Resolver& resolver, std::size_t workers) {
    std::map<std::string_view, std::shared_ptr<const Upstream>> known;
    for (const auto& upstream : previous) known[upstream->settings.name] = upstream;
    TlsContexts contexts(previous);
    std::multiset<std::string_view> cookies;
    for (const config::Upstream& settings : config.upstreams) {
        if (settings.sticky_cookie) cookies.insert(*settings.sticky_cookie);
    }

    Upstreams all;
    for (const config::Upstream& settings : config.upstreams) {
        const std::shared_ptr<const Upstream>& old = known[settings.name];
        auto next = std::make_shared<Upstream>();
        next->settings = overrides.overridden(settings, config);
        next->state = old != nullptr ? old->state : std::make_shared<UpstreamState>(workers);
        if (needs_tls(*next))
            next->tls_context = contexts.get(settings.tls ? settings.tls->credentials() : tls::Credentials());
        for (const config::Listener& listener : config.listeners) {
            if (!listener.leads_to(settings.name)) continue;
            next->routes.push_back(listener.name);
            next->takes_connections |= listener.protocol != config::Protocol::udp;
        }
        next->shares_cookie = settings.sticky_cookie && cookies.count(*settings.sticky_cookie) > 1;
        add_entries(*next, overrides, old.get(), resolver, workers);
        const auto essence = [](const Upstream& upstream) {
            return std::tie(upstream.settings, upstream.entries, upstream.routes, upstream.takes_connections,
                            upstream.shares_cookie, upstream.tls_context);
        };
        all.push_back(old && essence(*old) == essence(*next) ? old : std::move(next));
    }
    return all;
}

}  // namespace evenkeel::upstream
