#pragma once

#include <map>
#include <string>
#include <vector>

#include "evenkeel/config/health_check.h"
#include "evenkeel/config/listener.h"
#include "evenkeel/config/upstream.h"

namespace evenkeel::config {

/// Keys of one table, each with its value as TOML.
using Settings = std::map<std::string, std::string>;

/// A key without the unit, or the "_hex", that it may end in.
std::string setting_of(std::string_view key);

/// Whether [upstream.health_check] has such a key.
Result<> check_probe_key(const std::string& key);

/// The keys of [upstream.health_check], defaults included. Empty if the upstream has no such table.
/// They serve to notice a change, so values that may hold a password are only digests.
Settings probe_settings_of(const Upstream& upstream);
Settings default_probe_settings();
/// Compares two such values. The earlier may be from a release that made fewer digests.
bool is_same_setting(const std::string& earlier, const std::string& now);

/// The upstream's probes with some of their keys replaced, validated as a file's would be.
Result<HealthCheck> override_probes(const Upstream& upstream, const std::vector<Listener>& listeners,
                                    const Settings& overrides);

}  // namespace evenkeel::config
