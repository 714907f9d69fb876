#include "evenkeel/upstream/upstream.h"

#include <algorithm>
#include <map>
#include <unordered_map>

#include "evenkeel/base/hash.h"
#include "evenkeel/config/backend_id.h"
#include "evenkeel/config/config.h"
#include "evenkeel/discovery/source.h"

namespace evenkeel::upstream {
namespace {

using Targets = std::vector<discovery::Target>;

/// Reading the system's certificates is slow, and a new context would cut off idle connections and sessions.
class TlsContexts {
public:
    explicit TlsContexts(const Upstreams& previous) {
        for (const auto& upstream : previous) {
            if (upstream->tls_context) known_.insert(upstream->tls_context);
            if (upstream->probe_tls_context) known_.insert(upstream->probe_tls_context);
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

bool needs_tls(const Upstream& upstream, const Targets& targets) {
    const config::HealthCheck* probes = upstream.settings.probes();
    return (probes != nullptr && probes->tls == true && !probes->ca) ||
           std::ranges::any_of(targets,
                               [&](const auto& target) { return upstream.uses_tls(target.settings); });
}

/// Gives each address of a target its `Backend`: the previous one if there is one, and otherwise a new one.
class BackendFinder {
public:
    BackendFinder(const config::Upstream& settings, const Upstream* previous, std::size_t workers)
        : settings_(settings), is_new_upstream_(previous == nullptr), workers_(workers) {
        if (previous == nullptr) return;
        known_.reserve(previous->entries.size());
        for (const Entry& entry : previous->entries)
            known_.emplace(bytes_of(entry.backend->address), &entry.backend);
    }

    std::shared_ptr<Backend> get(const config::Backend& configured, const std::string& name,
                                 const SocketAddress& address) {
        const Backend* renamed = nullptr;
        for (auto [each, end] = known_.equal_range(bytes_of(address)); each != end; ++each) {
            const std::shared_ptr<Backend>& old = *each->second;
            if (old->name == name && (!configured.given_name || old->target == configured.target()))
                return old;
            if (!is_listed(*old)) renamed = old.get();
        }
        auto backend = std::make_shared<Backend>(settings_, configured, address, workers_);
        if (!is_new_upstream_) backend->joined_at = Clock::now();
        if (renamed != nullptr) {
            backend->start_from(renamed->record.with(std::identity()), settings_);
            backend->joined_at = renamed->joined_at.load();
        }
        return backend;
    }

private:
    static std::string_view bytes_of(const SocketAddress& address) {
        return {reinterpret_cast<const char*>(address.get()), address.size()};
    }

    bool is_listed(const Backend& backend) {
        if (listed_.empty()) {
            for (const config::Backend& each : settings_.backends) listed_[each.name()] = each.target();
        }
        const auto found = listed_.find(backend.name);
        return found != listed_.end() && found->second == backend.target;
    }

    const config::Upstream& settings_;
    bool is_new_upstream_;
    std::size_t workers_;
    std::unordered_multimap<std::string_view, const std::shared_ptr<Backend>*> known_;  ///< By address.
    std::unordered_map<std::string, std::string> listed_;  ///< Targets by name, once they are needed.
};

void add_entries(Upstream& next, const Overrides& overrides, const Upstream* previous, const Targets& targets,
                 std::size_t workers) {
    next.settings.backends.clear();
    next.settings.backends.reserve(targets.size());
    for (const discovery::Target& target : targets) next.settings.backends.push_back(target.settings);
    next.entries.reserve(targets.size());
    BackendFinder backends(next.settings, previous, workers);
    for (const discovery::Target& target : targets) {
        const std::string name = target.settings.name();
        if (target.is_dynamic) next.dynamic_targets[name] = target.settings.target();
        const std::size_t first = next.entries.size();
        std::set<std::string> addresses;
        for (const discovery::Endpoint& endpoint : target.endpoints) {
            if (target.endpoints.size() > 1 && !addresses.insert(endpoint.address.to_string()).second)
                continue;
            Entry entry{endpoint.settings, backends.get(target.settings, name, endpoint.address),
                        endpoint.trusted_name};
            const std::optional<int> weight = overrides.weight_for(*entry.backend, target.settings.weight);
            entry.settings.weight = weight.value_or(entry.settings.weight);
            entry.has_operators_weight = weight.has_value();
            next.entries.push_back(std::move(entry));
        }
        const std::span<Entry> added = std::span(next.entries).subspan(first);
        for (Entry& entry : added) {
            entry.shares_its_name = added.size() > 1;
            if (target.settings.given_name)
                entry.backend->identity =
                    entry.shares_its_name ? entry.backend->unnamed_identity : stable_hash(name);
        }
        if (!target.refusal.empty()) {
            next.refused.push_back({name, target.refusal});
        } else if (added.empty()) {
            next.unresolved.push_back(name);
        }
    }
}

balance::Algorithm algorithm_of(const Upstream& upstream) {
    std::vector<balance::Ring::Backend> backends(upstream.entries.size());
    std::ranges::transform(upstream.entries, backends.begin(), [](const Entry& entry) {
        return balance::Ring::Backend{entry.backend->identity, entry.settings.weight};
    });
    return {upstream.settings.balance, upstream.settings.hash_key, backends};
}

}  // namespace

bool Upstream::follows_dns_for(const Backend& backend) const {
    const auto found = dynamic_targets.find(backend.name);
    return found != dynamic_targets.end() && found->second == backend.target;
}

bool Upstream::uses_tls(const config::Backend& backend) const {
    return backend.scheme == config::Scheme::https ||
           (backend.scheme == config::Scheme::none && settings.tls);
}

tls::Target Upstream::tls_target(const Entry& entry) const {
    const HostPort* address = entry.settings.host_port();
    tls::Target target{tls_context, address != nullptr ? address->host : "localhost"};
    target.speaks_http2 = settings.protocol == config::HttpVersion::http2;
    if (entry.trusted_name && !(settings.tls && settings.tls->ca)) target.server_name = *entry.trusted_name;
    if (settings.tls) {
        if (!settings.tls->is_named_by_request())
            target.server_name = settings.tls->server_name.value_or(target.server_name);
        target.verify = !settings.tls->insecure_skip_verify;
    }
    return target;
}

std::string Upstream::url_of(const Entry& entry) const {
    if (entry.settings.is_unix()) return entry.backend->target;
    return (uses_tls(entry.settings) ? "https://" : "http://") + entry.backend->target;
}

std::string default_host(const config::Backend& backend, bool uses_tls, std::uint16_t port) {
    const HostPort* address = backend.host_port();
    if (address == nullptr) return "localhost";
    return port == (uses_tls ? 443 : 80) ? address->url_host() : HostPort{address->host, port}.to_string();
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
                   const discovery::Source& source, std::size_t workers) {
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
        const Targets targets = source.targets_of(next->settings);
        if (needs_tls(*next, targets))
            next->tls_context = contexts.get(settings.tls ? settings.tls->credentials() : tls::Credentials());
        if (const config::HealthCheck* probes = next->settings.probes(); probes != nullptr && probes->ca) {
            tls::Credentials credentials = settings.tls ? settings.tls->credentials() : tls::Credentials();
            credentials.ca = probes->ca->contents;
            next->probe_tls_context = contexts.get(credentials);
        }
        for (const config::Listener& listener : config.listeners) {
            if (!listener.leads_to(settings.name)) continue;
            next->routes.push_back(listener.name);
            next->takes_connections |= listener.protocol != config::Protocol::udp;
        }
        next->shares_cookie = settings.sticky_cookie && cookies.count(*settings.sticky_cookie) > 1;
        add_entries(*next, overrides, old.get(), targets, workers);
        const auto compared_fields = [](const Upstream& upstream) {
            return std::tie(upstream.settings, upstream.entries, upstream.refused, upstream.unresolved,
                            upstream.routes, upstream.takes_connections, upstream.shares_cookie,
                            upstream.tls_context);
        };
        const bool is_unchanged = old && compared_fields(*old) == compared_fields(*next);
        if (!is_unchanged) next->algorithm = algorithm_of(*next);
        all.push_back(is_unchanged ? old : std::move(next));
    }
    return all;
}

}  // namespace evenkeel::upstream
