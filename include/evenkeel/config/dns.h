#pragma once

#include <cstdint>
#include <vector>

#include "evenkeel/base/address.h"
#include "evenkeel/base/time.h"
#include "evenkeel/config/references.h"

namespace evenkeel::config {

enum class Family : std::uint8_t { prefer_ipv4, prefer_ipv6, both };

struct Dns {
    std::vector<HostPort> servers;
    Family family{};
    Duration min_ttl{};
    Duration max_ttl{};
    References references = {};

    bool operator==(const Dns&) const = default;
};

}  // namespace evenkeel::config
