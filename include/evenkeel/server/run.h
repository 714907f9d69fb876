#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "evenkeel/config/config.h"

/// The life of the process.
///
/// `run` loads the config, binds the sockets or inherits them, drops privileges and starts the threads. From
/// then on `Server` handles signals and API requests on the main thread. A start or a reload prepares a
/// `Plan`, waits for name lookups, and publishes an immutable `proxy::Snapshot` through `Threads`. An upgrade
/// gives the sockets and the saved state to a new process, and then drains as a shutdown does.
namespace evenkeel::server {

/// How the process was started, which a reload and an upgrade repeat.
struct Invocation {
    std::function<Result<config::Config>()> load_config;
    std::optional<std::string> config_path;
    std::vector<std::string> arguments;  ///< With the program's name.
};

enum class Ending : std::uint8_t { stopped, successor_failed, cannot_start, bad_config };

/// Serves until told to stop, or says on standard error why it cannot. No other thread may exist yet.
Ending run(const Invocation& invocation);

}  // namespace evenkeel::server
