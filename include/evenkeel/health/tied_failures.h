#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "evenkeel/health/outcome.h"

namespace evenkeel::health {

/// A tied request (see `Tie`) is never tried on a peer, so the request itself may be at fault. Its failure
/// counts against the backend only when neither a single URL nor a single client explains it.
class TiedFailures {
public:
    /// Whether some backend has passed such a request lately.
    enum class Precedent : std::uint8_t { none, same_kind, same_url };

    void note_success(const Outcome& outcome);
    bool has_passed(std::uint32_t url) const;

    [[nodiscard]] bool counts(const Outcome& outcome, Precedent precedent, int threshold, TimePoint now);

private:
    /// The failures since the last success.
    struct Run {
        std::int64_t length = 0;
        TimePoint began;
        int unrelated = 0;  ///< Failures of another kind than the previous, or with another URL and client.
        std::optional<std::uint32_t> first_client = {};
        bool has_several_clients = false;
    };

    bool is_beyond_one_client(std::uint32_t client);

    Run run_;
    std::vector<std::uint32_t> passed_urls_;  ///< By their low bits; empty until the first.
    std::optional<RequestTraits> last_failure_;
    std::optional<std::uint32_t> last_failed_client_;  ///< Among failures that no URL explains.
    std::optional<std::uint32_t> first_served_client_;
    bool has_served_several_ = false;
};

}  // namespace evenkeel::health
