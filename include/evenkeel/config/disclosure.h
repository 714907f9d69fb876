#pragma once

#include <string>

#include "evenkeel/config/config.h"

/// The forms in which the API and the cluster see a config.
namespace evenkeel::config {

/// With "[hidden]" in place of each value that often holds a password or a token.
Config without_secrets(Config config);

/// JSON for what `print` writes.
std::string print_json(const Config& config);

/// A digest of the listeners and upstreams alone. It is the same on every machine, and in every release that
/// accepts the file.
std::string hash_of(const Config& config);

}  // namespace evenkeel::config
