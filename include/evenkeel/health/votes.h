#pragma once

#include <cstdint>

namespace evenkeel::health {

/// What the probes of a cluster's other live nodes say of one backend. All zero without any, and under the
/// `local` policy.
struct alignas(8) Votes {
    std::uint16_t up = 0;
    std::uint16_t cast = 0;
    std::uint32_t needed_percent = 0;  ///< 0 means that one vote is enough.

    /// Whether the backend counts as up, with our own vote added.
    bool carry(bool is_up_here) const {
        const std::uint32_t in_favour = up + (is_up_here ? 1U : 0U);
        return in_favour > 0 && in_favour * 100 >= needed_percent * (cast + 1U);
    }

    bool operator==(const Votes&) const = default;
};

}  // namespace evenkeel::health
