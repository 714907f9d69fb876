#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "evenkeel/acme/messages.h"
#include "evenkeel/tls/certificate.h"

namespace evenkeel::acme {

/// What is stored about one name beside its certificate, and the times that follow from it. `jitter` is in
/// [0, 1).
struct Record {
    /// When `leaf` should be replaced.
    WallTime renewal_time(const tls::CertificateInfo& leaf, double jitter) const;
    /// No attempt may begin before this, however urgent it is.
    WallTime earliest_attempt(double jitter) const;

    /// Ends a back-off that the new settings may have cured. The authority's own wish stays.
    void follow_settings(const std::string& new_directory, const std::string& new_digest);
    /// Keeps a clock that was once far ahead from delaying us.
    void follow_clock(WallTime now);

    void note_failure(std::string error, std::optional<Duration> retry_after, WallTime now);
    void note_success(const std::optional<tls::CertificateInfo>& replaced, WallTime now);
    /// Without a window, the last one stands.
    void note_advice(std::optional<Window> advice, std::optional<Duration> retry_after, WallTime now);
    void forget_order();

    std::string encode() const;
    /// What cannot be read has its default.
    static Record decode(std::string_view text);

    bool operator==(const Record&) const = default;

    std::string directory;        ///< Of the attempts.
    std::string settings_digest;  ///< Likewise.

    std::string issued_by;  ///< The directory of the stored certificate. Empty if it is not known.
    std::string profile;
    WallTime obtained_at;
    int early_renewals = 0;  ///< In a row.

    int failures = 0;
    WallTime failed_at;
    WallTime held_until;  ///< By Retry-After.
    std::string last_error;

    int orders = 0;  ///< Since the last success. These are what authorities limit.
    WallTime ordered_at;
    std::string order_url;  ///< While an order is unfinished.
    std::string order_key;
    std::string challenge;  ///< The type to try next.

    std::string advised_id;  ///< The certificate that the rest is about.
    std::optional<Window> window;
    WallTime ask_at;
};

}  // namespace evenkeel::acme
