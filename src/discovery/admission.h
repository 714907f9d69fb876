#pragma once

#include <optional>
#include <string>
#include <vector>

#include "evenkeel/config/config.h"
#include "evenkeel/discovery/source.h"

namespace evenkeel::discovery {

/// Keeps discovered backends from leading where they must not. Use one for a single pass over targets, since
/// it remembers this machine's addresses.
class Admission {
public:
    Admission(const config::Upstream& upstream, const std::vector<HostPort>& own_listeners, bool serves_udp)
        : upstream_(upstream), own_listeners_(own_listeners), serves_udp_(serves_udp) {}

    /// Takes out the endpoints that may not be used, and says why in `refusal`.
    void filter(Target& target);

private:
    std::optional<std::string> refusal_of(const config::Backend& backend) const;
    std::optional<std::string> refusal_of(const Endpoint& endpoint);
    bool is_own_listener(const IpAddress& ip, int port);

    const config::Upstream& upstream_;
    const std::vector<HostPort>& own_listeners_;
    bool serves_udp_;
    std::optional<std::vector<IpAddress>> local_addresses_;
};

/// The IP addresses and ports of the listeners, with the admin listener's.
std::vector<HostPort> own_listeners_of(const config::Config& config);

}  // namespace evenkeel::discovery
