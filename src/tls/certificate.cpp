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

std::optional<Leaf> leaf_of(std::string_view pem) {
    const auto certificates = read_certificates(pem);
    if (!certificates) return std::nullopt;
    X509* first = certificates->front().get();
    Leaf leaf{names_of(first), time_of(X509_get0_notBefore(first)), time_of(X509_get0_notAfter(first)),
              bytes_of(X509_get0_serialNumber(first)), bytes_of(X509_get0_authority_key_id(first))};
    if (leaf.serial.empty() || (leaf.serial.front() & 0x80) != 0)
        leaf.serial.insert(0, 1, '\0');  // The sign.
    ERR_clear_error();
    return leaf;
}

std::optional<WallTime> expiry_of(std::string_view pem) {
    const auto certificates = read_certificates(pem);
    if (!certificates) return std::nullopt;
    WallTime earliest = WallTime::max();
    for (const Certificate& certificate : *certificates)
        earliest = std::min(earliest, time_of(X509_get0_notAfter(certificate.get())));
    return earliest;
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
