#include "evenkeel/tls/certificate.h"

#include <openssl/err.h>
#include <openssl/x509v3.h>

#include <algorithm>
#include <ctime>

#include "evenkeel/base/text.h"
#include "pem.h"

namespace evenkeel::tls {
namespace {

std::string bytes_of(const ASN1_STRING* text) {
    if (text == nullptr) return {};
    return {reinterpret_cast<const char*>(ASN1_STRING_get0_data(text)),
            static_cast<std::size_t>(ASN1_STRING_length(text))};
}

WallTime time_of(const ASN1_TIME* time) {
    // The clock's range ends in 2262, and certificates that never expire say 9999.
    const std::time_t latest = WallClock::to_time_t(WallTime::max()) - 1;
    std::tm parts{};
    const bool is_valid = ASN1_TIME_to_tm(time, &parts) == 1;
    return WallClock::from_time_t(is_valid ? std::clamp<std::time_t>(timegm(&parts), 0, latest) : latest);
}

}  // namespace

std::vector<std::string> names_of(X509* certificate) {
    std::vector<std::string> names;
    auto* alternatives =
        static_cast<GENERAL_NAMES*>(X509_get_ext_d2i(certificate, NID_subject_alt_name, nullptr, nullptr));
    for (int i = 0; i < sk_GENERAL_NAME_num(alternatives); ++i) {
        int type = 0;
        const void* value = GENERAL_NAME_get0_value(sk_GENERAL_NAME_value(alternatives, i), &type);
        if (type == GEN_DNS) names.push_back(to_lower(bytes_of(static_cast<const ASN1_STRING*>(value))));
    }
    GENERAL_NAMES_free(alternatives);
    const X509_NAME* subject = X509_get_subject_name(certificate);
    const int common = X509_NAME_get_index_by_NID(subject, NID_commonName, -1);
    if (names.empty() && common >= 0)
        names.push_back(to_lower(bytes_of(X509_NAME_ENTRY_get_data(X509_NAME_get_entry(subject, common)))));
    std::ranges::sort(names);
    return names;
}

std::vector<CertificateInfo> certificates_in(std::string_view pem) {
    const auto certificates = read_certificates(pem);
    if (!certificates) return {};
    std::vector<CertificateInfo> all;
    for (const Certificate& certificate : *certificates) {
        X509* each = certificate.get();
        std::string serial = bytes_of(X509_get0_serialNumber(each));
        if (serial.empty() || (serial.front() & 0x80) != 0) serial.insert(0, 1, '\0');  // The sign.
        all.push_back({names_of(each), time_of(X509_get0_notBefore(each)), time_of(X509_get0_notAfter(each)),
                       serial, bytes_of(X509_get0_authority_key_id(each))});
    }
    ERR_clear_error();
    return all;
}

std::optional<CertificateInfo> leaf_of(std::string_view pem) {
    const std::vector<CertificateInfo> all = certificates_in(pem);
    return all.empty() ? std::nullopt : std::optional(all.front());
}

std::optional<WallTime> expiry_of(std::string_view pem) {
    const std::vector<CertificateInfo> all = certificates_in(pem);
    if (all.empty()) return std::nullopt;
    return std::ranges::min_element(all, {}, &CertificateInfo::not_after)->not_after;
}

bool ends_whole(std::string_view pem) {
    constexpr std::string_view begin = "-----BEGIN ";
    bool is_inside = false;
    for (const std::string_view written : split(pem, '\n')) {
        const std::string_view line = trim(written);
        if (line.starts_with("-----END ") && line.ends_with("-----")) {
            is_inside = false;
        } else if (line.starts_with(begin)) {
            is_inside = true;
        }
    }
    const std::string_view last_line = trim(pem).substr(trim(pem).rfind('\n') + 1);
    return !is_inside && (last_line.empty() || !begin.starts_with(last_line));
}

}  // namespace evenkeel::tls
