#pragma once

#include <optional>
#include <string>
#include <vector>

#include "evenkeel/config/listener.h"
#include "evenkeel/config/upstream.h"

/// Which settings hold credentials.
namespace evenkeel::config {

/// The key by which the upstream's backends are sent credentials, if there is one.
std::optional<std::string> key_with_credentials(const Upstream& upstream,
                                                const std::vector<Listener>& listeners);

/// A probe's cause without the secrets of the check, which it may quote or a backend may have echoed.
std::string without_secrets_of(const HealthCheck& check, std::string cause);

}  // namespace evenkeel::config
