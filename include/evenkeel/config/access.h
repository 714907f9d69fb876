#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "evenkeel/base/address.h"
#include "evenkeel/base/time.h"

namespace evenkeel::config {

struct RateLimit {
    int requests = 0;
    Duration per{};
    std::optional<int> burst;
    std::optional<std::string> header = {};  ///< Counted in place of the address, where a request has it.
    std::uint64_t scope = 0;                 ///< Separates this limit's counts in the listener's rate table.

    bool operator==(const RateLimit&) const = default;
};

/// Who may use a listener or a route, and how much.
struct Access {
    std::optional<std::vector<Cidr>> allow;
    std::optional<std::vector<Cidr>> deny;
    std::optional<RateLimit> rate_limit;

    bool admits(const IpAddress& client) const {
        return (!deny || !any_contains(*deny, client)) && (!allow || any_contains(*allow, client));
    }

    bool operator==(const Access&) const = default;
};

}  // namespace evenkeel::config
