#pragma once

#include <array>
#include <cstdint>
#include <optional>

#include "evenkeel/health/outcome.h"

namespace evenkeel::health {

/// A tied request is never tried on a peer, so its failure may be its own doing. This lets such failures
/// count against one backend only when neither one URL nor one client explains them.
class TiedFailures {
public:
    void note_success(const Outcome& outcome);

    /// `is_known_to_work` says that some backend has passed that kind of request.
    [[nodiscard]] bool counts(const Outcome& outcome, bool is_known_to_work, int threshold, TimePoint now);

private:
    /// The failures since the last success.
    struct Run {
        std::int64_t length = 0;
        TimePoint began;
        std::array<std::uint32_t, 5> kinds = {};
        std::size_t kind_count = 0;
        std::optional<std::uint32_t> first_client = {};
        bool has_several_clients = false;
    };

    Run run_;
    std::optional<std::uint32_t> last_failed_client_;
    std::optional<std::uint32_t> first_served_client_;
    bool has_served_several_ = false;
    bool has_passed_any_ = false;
};

}  // namespace evenkeel::health
