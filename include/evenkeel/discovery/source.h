#pragma once

#include <string>
#include <vector>

#include "evenkeel/config/backend.h"

namespace evenkeel::config {
struct Upstream;
}

/// Finds each upstream's backends, on the main thread.
///
///     `backends` in the config ------------------.
///     a Feed (file or URL) --> LastGoodList -----+--> resolve --> Admission --> upstream::assemble
///     the API and the cluster -------------------'       ^
///                                                    Resolver <-- Search <-- the hosts file, or a Channel
///
/// Each of the three lists backends as an operator writes them. `Sources` joins the lists, gives addresses to
/// the names, and leaves out what may not be used. When any of that changes, the server assembles the
/// upstreams again. A new kind of list implements `Feed`.
namespace evenkeel::discovery {

/// One address of a target.
struct Endpoint {
    SocketAddress address;
    /// The target's settings. An SRV record replaces the address with its own host and port, and may change
    /// `weight` and `backup`.
    config::Backend settings;
    /// Set where the host in `settings` could be forged: the name that a certificate from a public CA must
    /// have.
    std::optional<std::string> trusted_name = {};
};

/// A backend as an operator writes it, and the addresses that it has now.
struct Target {
    /// With its endpoint if `settings` have an IP address or a socket's path, and otherwise unresolved.
    static Target of(const config::Backend& settings);

    config::Backend settings;
    std::vector<Endpoint> endpoints = {};  ///< Empty while the target is unresolved.
    /// Its addresses can change without a reload. An address that leaves keeps its connections, and its
    /// health is remembered in case it returns.
    bool is_dynamic = false;
    std::string refusal = {};  ///< Why some of its addresses, or all, have been left out.
};

class Source {
public:
    virtual ~Source() = default;

    /// The latest answer, in the order that `balance = "first"` follows. Never blocks.
    virtual std::vector<Target> targets_of(const config::Upstream& upstream) const = 0;
};

}  // namespace evenkeel::discovery
