#pragma once

/// The command line.
///
/// Without a command, `run` passes the config's source to `server::run`. `check` and `probe` load the config
/// and work without a daemon. The other commands read only the admin address and the token from the config,
/// call the API through `Daemon`, and print its JSON as text. `status` falls back on the state file.
namespace evenkeel::cli {

/// Does what the arguments say, and returns the exit status.
int run(int argc, char** argv);

}  // namespace evenkeel::cli
