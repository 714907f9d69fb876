#pragma once

#include <string>
#include <vector>

#include "evenkeel/base/address.h"
#include "evenkeel/base/non_movable.h"

struct ares_channeldata;

namespace evenkeel::discovery {

/// Looks names up in /etc/hosts. No server is asked, so the answer comes at once.
class HostsFile : NonMovable {
public:
    HostsFile();
    ~HostsFile();

    /// Both families, from one pass over the file. "localhost" always has an address.
    std::vector<IpAddress> addresses_of(const std::string& name) const;

private:
    ares_channeldata* channel_ = nullptr;
};

}  // namespace evenkeel::discovery
