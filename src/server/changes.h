#pragma once

#include <string>
#include <vector>

namespace evenkeel::config {
struct Config;
}

namespace evenkeel::server {

/// What a reload added, removed and changed, for the log.
std::string describe_changes(const config::Config& before, const config::Config& after);

/// A warning for each setting that differs between `started` and `next`, and needs a restart or an upgrade.
std::vector<std::string> changes_that_must_wait(const config::Config& started, std::size_t workers,
                                                const config::Config& next);

}  // namespace evenkeel::server
