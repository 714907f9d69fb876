#pragma once

#include <string>

#include "evenkeel/config/config.h"

/// What others may be shown of a config.
namespace evenkeel::config {

/// With "[hidden]" for all that often holds a password or a token.
Config without_secrets(Config config);

/// JSON for what `print` writes.
std::string print_json(const Config& config);

/// A digest of the listeners and upstreams alone, the same on every machine.
std::string hash_of(const Config& config);

}  // namespace evenkeel::config
