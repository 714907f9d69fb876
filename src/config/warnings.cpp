#include "evenkeel/config/warnings.h"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>

#include "evenkeel/base/fd.h"
#include "evenkeel/config/certificates.h"
#include "evenkeel/config/target_list.h"
#include "evenkeel/tls/certificate.h"
#include "route_warnings.h"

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
    const bool may_have_backups =
        upstream.discovery || std::ranges::any_of(upstream.backends, [](const Backend& backend) {
            return backend.backup || backend.is_srv();
        });
    if (upstream.spill_below_percent > 0 && !may_have_backups)
        warn("spill_below_percent", "without a backup");
    if (upstream.failback != Failback::new_clients && !may_have_backups && upstream.balance != Balance::first)
        warn("failback", R"(without a backup or balance = "first")");
    const HealthCheck* probes = upstream.probes();
    if (probes != nullptr && probes->agent_send && !probes->agent_port && !upstream.discovery &&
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

}  // namespace

std::vector<std::string> warnings_about(const Config& config, WallTime now) {
    std::vector<std::string> warnings = config.include_warnings;
    if (!config.log.access_headers.empty() &&
        (!config.log.access || config.log.access_format != AccessFormat::json))
        warnings.emplace_back("access_headers does nothing without an access log in the json format");
    if (config.acme && acme_names_of(config.listeners).empty())
        warnings.emplace_back("[acme] does nothing without names in acme, under [listener.tls]");
    for (const Listener& listener : config.listeners) {
        warn_of_expiry(warnings, certificates_of(listener), now);
        warn_of_routes(warnings, listener);
    }
    for (const Upstream& upstream : config.upstreams) {
        warn_of_expiry(warnings, certificates_of(upstream), now);
        warn_of_names_from_dns(warnings, upstream);
        warn_of_idle_settings(warnings, upstream);
        warn_of_probes(warnings, upstream);
        warn_of_missing_capture(warnings, upstream, config.listeners);
        const bool is_all = upstream.tls && upstream.tls->insecure_skip_verify;
        if (!is_all && (upstream.probes() == nullptr || upstream.probes()->insecure_skip_verify != true))
            continue;
        warnings.push_back(fmt::format(
            "upstream={} has insecure_skip_verify: {}anyone on the network can pose as its backends",
            upstream.name, is_all ? "" : "to probes, "));
    }
    return warnings;
}

std::vector<std::string> warnings_about_discovery_files(const Config& config) {
    std::vector<std::string> warnings;
    for (const Upstream& upstream : config.upstreams) {
        if (!upstream.discovery || !upstream.discovery->file) continue;
        const std::string& path = *upstream.discovery->file;
        if (const Result<std::string> bytes = read_regular_file(path, largest_target_list_mib); !bytes) {
            warnings.push_back(
                fmt::format("upstream={} has no discovery file: {}", upstream.name, bytes.error().message));
        } else if (const auto list = parse_target_list(*bytes, Origin::file, path); !list) {
            warnings.push_back(
                fmt::format("upstream={} cannot use {}: {}", upstream.name, path, list.error().problem));
        }
    }
    return warnings;
}

}  // namespace evenkeel::config
