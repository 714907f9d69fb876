#pragma once

#include <atomic>
#include <cstdint>
#include <vector>

#include "evenkeel/config/access.h"

namespace evenkeel::route {

/// Counts clients against the rate limits of one listener, for all workers, without a lock and in 4 MiB.
/// When the table is full, the client that has used least of its limit is evicted.
class RateTable {
public:
    explicit RateTable(std::uint64_t seed) : seed_(seed), slots_(std::size_t{1} << 18) {}

    /// Zero if the request may pass, and is counted. Otherwise how long until one may. A `key` counts in
    /// place of the address.
    Duration spend(const config::RateLimit& limit, const IpAddress& client, TimePoint now,
                   std::string_view key = {});

private:
    struct Slot {
        std::atomic<std::uint64_t> key = 0;
        std::atomic<TimePoint> spent_until{};
    };

    Slot& slot_for(std::uint64_t key);

    std::uint64_t seed_;
    std::vector<Slot> slots_;
};

}  // namespace evenkeel::route
