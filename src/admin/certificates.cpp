#include "certificates.h"

#include <fmt/format.h>

#include "evenkeel/config/certificates.h"
#include "evenkeel/tls/certificate.h"
#include "json.h"

namespace evenkeel::admin {
namespace {

std::vector<config::CertificateUse> files_in(const config::Config& config) {
    std::vector<config::CertificateUse> uses;
    for (const config::Listener& listener : config.listeners)
        std::ranges::copy(config::certificates_of(listener), std::back_inserter(uses));
    for (const config::Upstream& upstream : config.upstreams)
        std::ranges::copy(config::certificates_of(upstream), std::back_inserter(uses));
    return uses;
}

/// By the names in their `acme`.
std::map<std::string, std::vector<std::string>> listeners_in(const config::Config& config) {
    std::map<std::string, std::vector<std::string>> listeners;
    for (const config::Listener& listener : config.listeners) {
        if (!listener.tls) continue;
        for (const std::string& name : listener.tls->acme) listeners[name].push_back(listener.name);
    }
    return listeners;
}

Json timestamp_or_null(const std::optional<WallTime>& time) {
    return time ? Json(format_timestamp(*time)) : Json();
}

Json blank_entry(std::string_view source, const std::string& file) {
    return {{"names", Json::array()},     {"source", source},           {"file", file},
            {"listeners", Json::array()}, {"upstreams", Json::array()}, {"expires_at", nullptr},
            {"next_renewal_at", nullptr}, {"last_error", nullptr}};
}

void add_acme_metrics(Exposition& out, const Family& expiry, const Context& context) {
    const Family next_renewal = out.gauge("evenkeel_acme_next_renewal_timestamp_seconds",
                                          "When a certificate will next be asked for.");
    const Family failing =
        out.gauge("evenkeel_acme_failing", "1 while a name needs a certificate and cannot get it.");
    const Family attempts = out.counter("evenkeel_acme_attempts_total", "Attempts to get a certificate.");
    auto listeners = listeners_in(context.config);
    for (const auto& [name, status] : context.acme.statuses()) {
        const Labels labels{{"name", name}};
        next_renewal.add(labels, WallClock::to_time_t(status.next_renewal));
        failing.add(labels, !status.error.empty());
        attempts.add(with(labels, "result", "success"), status.successes);
        attempts.add(with(labels, "result", "failure"), status.failures);
        if (!status.expires_at) continue;
        for (const std::string& listener : listeners[name])
            expiry.add({{"listener", listener}, {"file", status.file}, {"name", name}},
                       WallClock::to_time_t(*status.expires_at));
    }
}

}  // namespace

Answer get_certificates(const Call& call) {
    Json all = Json::array();
    auto listeners = listeners_in(call.config);
    for (const auto& [name, status] : call.acme.statuses()) {
        Json& entry = all.emplace_back(blank_entry("acme", status.file));
        entry["names"].push_back(name);
        entry["listeners"] = listeners[name];
        entry["expires_at"] = timestamp_or_null(status.expires_at);
        entry["next_renewal_at"] = format_timestamp(status.next_renewal);
        if (!status.error.empty()) entry["last_error"] = status.error;
    }
    // One path can stand for two certificates, if only one listener watches it.
    std::map<std::pair<std::string, std::string_view>, Json> files;
    for (const config::CertificateUse& use : files_in(call.config)) {
        Json& entry = files[{use.file->path, use.file->contents}];
        if (entry.is_null()) {
            entry = blank_entry("file", use.file->path);
            entry["names"] = tls::leaf_of(use.file->contents).value_or(tls::CertificateInfo()).names;
            entry["expires_at"] = timestamp_or_null(tls::expiry_of(use.file->contents));
        }
        use.listener.empty() ? entry["upstreams"].push_back(use.upstream)
                             : entry["listeners"].push_back(use.listener);
    }
    for (const auto& [path, problem] : call.certificate_watcher.problems()) {
        auto found = files.lower_bound({path, ""});
        if (found == files.end() || found->first.first != path)
            found = files.try_emplace({path, ""}, blank_entry("file", path)).first;
        found->second["last_error"] = problem;
    }
    for (auto& [key, entry] : files) all.push_back(std::move(entry));
    return json_response(all);
}

void add_certificate_metrics(Exposition& out, const Context& context) {
    const Family expiry = out.gauge("evenkeel_certificate_expiry_timestamp_seconds",
                                    "When the first certificate in a file of ours expires.");
    for (const config::CertificateUse& use : files_in(context.config)) {
        const Labels owner{use.listener.empty() ? Labels{{"upstream", use.upstream}}
                                                : Labels{{"listener", use.listener}}};
        expiry.add(with(owner, "file", use.file->path),
                   WallClock::to_time_t(tls::expiry_of(use.file->contents).value_or(WallTime())));
    }
    const config::CertificateWatcher& watcher = context.certificate_watcher;
    const Family reloads =
        out.counter("evenkeel_certificate_reloads_total", "Changes of certificate, key and CA files.");
    reloads.add({{"result", "success"}}, watcher.successes());
    reloads.add({{"result", "failure"}}, watcher.failures());
    out.gauge("evenkeel_certificate_files_refused",
              "Changed files that cannot take the place of the old ones.")
        .add({}, watcher.problems().size());
    add_acme_metrics(out, expiry, context);
}

std::vector<std::string> certificate_problems(const Context& context) {
    std::vector<std::string> sentences;
    for (const auto& [name, status] : context.acme.statuses()) {
        if (!status.error.empty())
            sentences.push_back(fmt::format("{} cannot get a new certificate: {}", name, status.error));
    }
    for (const auto& [path, problem] : context.certificate_watcher.problems())
        sentences.push_back("The old certificate files stay in use: " + problem);
    return sentences;
}

}  // namespace evenkeel::admin
