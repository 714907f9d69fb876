#include "evenkeel/config/warnings.h"

#include <algorithm>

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

}  // namespace

std::vector<CertificateUse> certificates_of(const Listener& listener) {
    std::vector<CertificateUse> uses;
    if (!listener.tls) return uses;
    const auto note = [&](const std::optional<File>& cert) {
        if (cert && std::ranges::none_of(uses, [&](const auto& use) { return use.file->path == cert->path; }))
            uses.push_back({listener.name, {}, &*cert});
    };
    note(listener.tls->cert);
    for (const Certificate& certificate : listener.tls->certificates) note(certificate.cert);
    return uses;
}

std::vector<CertificateUse> certificates_of(const Upstream& upstream) {
    if (!upstream.tls || !upstream.tls->cert) return {};
    return {{{}, upstream.name, &*upstream.tls->cert}};
}

std::vector<std::string> warnings_about(const Config& config, WallTime now) {
    std::vector<std::string> warnings;
    for (const Listener& listener : config.listeners)
        warn_of_expiry(warnings, certificates_of(listener), now);
    for (const Upstream& upstream : config.upstreams) {
        warn_of_expiry(warnings, certificates_of(upstream), now);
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
