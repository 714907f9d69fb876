#pragma once

#include <memory>
#include <string>
#include <vector>

#include "evenkeel/config/backend.h"

namespace evenkeel::config {
struct Config;
struct Upstream;
}  // namespace evenkeel::config

/// Finds each upstream's backends, on the main thread.
///
///     StaticSource --targets--> DnsSource --targets with endpoints--> upstream::assemble
///                                   ^
///                               Resolver <-- Search <-- the hosts file, or a Channel to the name servers
///
/// A source lists targets: backends as an operator writes them. `DnsSource` passes on the targets of the
/// sources under it, and gives addresses to those that are names. When an answer changes, the server
/// assembles the upstreams again. A new source implements `Source`, and is added in `make_sources`.
namespace evenkeel::discovery {

class Resolver;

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
};

class Source {
public:
    virtual ~Source() = default;

    /// Called before the first `configure`, with each backend of the process that this one replaces. A source
    /// may use these addresses until it has an answer of its own.
    virtual void inherit(const std::string& /*name*/, const std::string& /*address*/) {}

    /// Called at the start and at each reload.
    virtual void configure(const config::Config& /*config*/) {}

    /// Whether a first answer since `configure` is still to come. A start or reload waits briefly for that.
    virtual bool is_pending() const { return false; }

    /// The latest answer, in the order that `balance = "first"` follows. Never blocks.
    virtual std::vector<Target> targets_of(const config::Upstream& upstream) const = 0;
};

/// Every source, as one. The resolver must outlive the result, and its callback tells of new answers.
std::unique_ptr<Source> make_sources(Resolver& resolver);

}  // namespace evenkeel::discovery
