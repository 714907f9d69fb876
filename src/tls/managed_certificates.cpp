#include "evenkeel/tls/managed_certificates.h"

#include "pem.h"

namespace evenkeel::tls {

void ManagedCertificates::set(Use use, const std::string& name, const std::string& pem) {
    std::shared_ptr<SSL_CTX> holder = new_context(TLS_server_method());
    if (install(holder.get(), {{}, pem, pem}).has_value()) return;
    holders_.with([&](Holders& all) { all[{use, name}].swap(holder); });
}

void ManagedCertificates::erase(Use use, const std::string& name) {
    holders_.with([&](Holders& all) { return all.extract({use, name}); });
}

std::shared_ptr<SSL_CTX> ManagedCertificates::find(Use use, const std::string& name) const {
    const Holders::key_type key{use, name};
    return holders_.with([&](const Holders& all) {
        const auto found = all.find(key);
        return found != all.end() ? found->second : nullptr;
    });
}

}  // namespace evenkeel::tls
