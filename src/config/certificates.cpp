#include "evenkeel/config/certificates.h"

#include <algorithm>

namespace evenkeel::config {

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

std::set<std::string> acme_names_of(const std::vector<Listener>& listeners) {
    std::set<std::string> names;
    for (const Listener& listener : listeners) {
        if (listener.tls) names.insert(listener.tls->acme.begin(), listener.tls->acme.end());
    }
    return names;
}

}  // namespace evenkeel::config
