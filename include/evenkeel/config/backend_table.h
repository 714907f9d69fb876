#pragma once

#include <string>
#include <string_view>

#include "evenkeel/config/probe_overrides.h"

/// A backend's table outside a config file: in the API, the state file and the cluster.
namespace evenkeel::config {

/// Validated as a file's would be. `name_or_address` fills in the key that `keys` lack, or must agree with
/// it.
Result<Backend> read_backend(const std::string& name_or_address, const Settings& keys,
                             const Upstream& upstream);

/// One TOML value, as in `backends`.
std::string encode_backend(const Backend& backend);
/// Ignores the keys of later releases.
Result<Backend> decode_backend(std::string_view text);

}  // namespace evenkeel::config
