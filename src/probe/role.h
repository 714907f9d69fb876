#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "evenkeel/probe/probe.h"

/// What the probes of all databases have in common.
namespace evenkeel::probe {

/// What a server has said of itself.
struct ServerState {
    bool is_primary = false;
    bool is_replica = false;       ///< A server may be both, or neither.
    std::string description = {};  ///< As in "is a replica".
    /// Names the server, whatever its address. Empty if other servers may rightly take writes too.
    std::string identity = {};
    std::string problem = {};  ///< Why it cannot serve in any role.
    std::optional<Duration> lag = {};
};

Outcome judge(const ServerState& server, const config::HealthCheck& check);

inline Outcome failure(std::string cause) {
    return {Outcome::Result::failed, std::move(cause)};
}

/// The first line of a server's message, fit for a log.
std::string quote_server(std::string_view message, const config::HealthCheck& check);

}  // namespace evenkeel::probe
