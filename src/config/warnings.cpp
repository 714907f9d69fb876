#include "evenkeel/config/warnings.h"

#include <unistd.h>

#include <algorithm>

#include "evenkeel/base/uri.h"
#include "evenkeel/config/certificates.h"

namespace evenkeel::config {
namespace {

void warn_of_expiry(std::vector<std::string>& warnings, const std::vector<CertificateUse>& uses,
                    WallTime now) {
    for (const CertificateUse& use : uses) {
        const std::optional<WallTime> expiry = tls::expiry_of(use.file->contents);
        if (expiry && *expiry < now)
            warnings.push_back(fmt::format("the certificate in {} expired at {}", use.file->path,
                                           format_timestamp(*expiry)));
    }
}

void warn_of_names_from_dns(std::vector<std::string>& warnings, const Upstream& upstream) {
    const bool has_service = std::ranges::any_of(upstream.backends, &Backend::is_srv);
    if (has_service && upstream.tls && upstream.tls->ca && !upstream.tls->server_name &&
        !upstream.tls->insecure_skip_verify)
        warnings.push_back(
            fmt::format("upstream={} lets SRV answers choose which name a certificate must have; set "
                        "server_name in [upstream.tls]",
                        upstream.name));
}

void warn_of_idle_settings(std::vector<std::string>& warnings, const Upstream& upstream) {
    const auto warn = [&](std::string_view key, std::string_view why) {
        warnings.push_back(fmt::format("upstream={} has {}, which does nothing {}", upstream.name, key, why));
    };
    const Retry& retry = upstream.retry;
    if (retry.hedge.enabled && retry.attempts == 1) warn("hedge", "with attempts = 1");
    if (retry.hedge.enabled && retry.budget_percent == 0) warn("hedge", "with budget_percent = 0");
    if (retry.hedge.enabled && upstream.balance == Balance::first) warn("hedge", R"(with balance = "first")");
    const bool may_have_backups = std::ranges::any_of(
        upstream.backends, [](const Backend& backend) { return backend.backup || backend.is_srv(); });
    if (upstream.spill_below_percent > 0 && !may_have_backups)
        warn("spill_below_percent", "without a backup");
    if (upstream.failback != Failback::new_clients && !may_have_backups && upstream.balance != Balance::first)
        warn("failback", R"(without a backup or balance = "first")");
    const HealthCheck* probes = upstream.probes();
    if (probes != nullptr && probes->agent_send && !probes->agent_port &&
        std::ranges::none_of(upstream.backends,
                             [](const Backend& each) { return each.agent_port.has_value(); }))
        warn("agent_send", "without agent_port");
}

void warn_of_probes(std::vector<std::string>& warnings, const Upstream& upstream) {
    constexpr int mysql_port = 3306;
    const HealthCheck* probes = upstream.probes();
    if (probes == nullptr) return;
    const auto is_probed_on_mysql_port = [&](const Backend& backend) {
        return !backend.is_unix() &&
               backend.health_check_port.value_or(probes->port.value_or(backend.port())) == mysql_port;
    };
    if (probes->type == ProbeType::tcp && probes->steps.empty() &&
        probes->only_step().bytes_to_send().empty() &&
        std::ranges::any_of(upstream.backends, is_probed_on_mysql_port)) {
        warnings.push_back(fmt::format(
            R"(upstream={} has a bare TCP probe on port {}: MySQL and MariaDB block a host after )"
            R"(max_connect_errors of those (error 1129); use type = "mysql")",
            upstream.name, mysql_port));
    }
    if (!probes->command.empty() && probes->command.front().starts_with('/') &&
        ::access(probes->command.front().c_str(), X_OK) != 0)
        warnings.push_back(
            errno_error(fmt::format("upstream={} cannot run {}", upstream.name, probes->command.front()))
                .message);
}

/// Whether a condition that lists `wide` matches all that a condition listing `narrow` matches. An empty list
/// matches everything.
template <typename Covers>
bool covers_all(const std::vector<std::string>& wide, const std::vector<std::string>& narrow, Covers covers) {
    const auto is_covered = [&](const std::string& item) {
        return std::ranges::any_of(wide, [&](const std::string& own) { return covers(own, item); });
    };
    return wide.empty() || (!narrow.empty() && std::ranges::all_of(narrow, is_covered));
}

bool takes_all_of(const Route& earlier, const Route& later) {
    const auto covers_host = [](std::string_view pattern, std::string_view host) {
        return pattern.starts_with('*') ? host.ends_with(pattern.substr(1)) : pattern == host;
    };
    return covers_all(earlier.hosts(), later.hosts(), covers_host) &&
           covers_all(earlier.methods, later.methods, std::equal_to()) &&
           (!earlier.path || earlier.path == later.path) &&
           (!earlier.path_regex || earlier.path_regex == later.path_regex) &&
           has_prefix(later.path.value_or(later.path_prefix.value_or("/")),
                      earlier.path_prefix.value_or("/")) &&
           std::ranges::includes(later.headers, earlier.headers);
}

void warn_of_dead_routes(std::vector<std::string>& warnings, const Listener& listener) {
    for (auto route = listener.routes.begin(); route != listener.routes.end(); ++route) {
        const auto earlier = std::find_if(listener.routes.begin(), route,
                                          [&](const Route& other) { return takes_all_of(other, *route); });
        const bool contradicts_itself =
            route->path && route->path_prefix && !has_prefix(*route->path, *route->path_prefix);
        if (earlier == route && !contradicts_itself) continue;
        const std::string why = contradicts_itself
                                    ? "its path is not under its path_prefix"
                                    : fmt::format("route {} comes first, and takes all that it would",
                                                  earlier - listener.routes.begin() + 1);
        warnings.push_back(fmt::format("route {} of listener {} can never match: {}",
                                       route - listener.routes.begin() + 1, listener.name, why));
    }
}

}  // namespace

std::vector<std::string> warnings_about(const Config& config, WallTime now) {
    std::vector<std::string> warnings;
    for (const Listener& listener : config.listeners) {
        warn_of_expiry(warnings, certificates_of(listener), now);
        warn_of_dead_routes(warnings, listener);
    }
    for (const Upstream& upstream : config.upstreams) {
        warn_of_expiry(warnings, certificates_of(upstream), now);
        warn_of_names_from_dns(warnings, upstream);
        warn_of_idle_settings(warnings, upstream);
        warn_of_probes(warnings, upstream);
        const bool is_all = upstream.tls && upstream.tls->insecure_skip_verify;
        if (!is_all && (upstream.probes() == nullptr || upstream.probes()->insecure_skip_verify != true))
            continue;
        warnings.push_back(fmt::format(
            "upstream={} has insecure_skip_verify: {}anyone on the network can pose as its backends",
            upstream.name, is_all ? "" : "to probes, "));
    }
    return warnings;
}

}  // namespace evenkeel::config
