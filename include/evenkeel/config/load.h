#pragma once

#include <optional>
#include <string>
#include <vector>

#include "evenkeel/base/result.h"
#include "evenkeel/config/config.h"

namespace evenkeel::config {

/// Reads and validates a file, without binding or resolving anything. The error holds every problem
/// found, each as "FILE:LINE:COLUMN: message" followed by the line it is about.
Result<Config> load(const std::string& path);

/// As `load`, for the contents of a file at `path`.
Result<Config> parse(std::string_view bytes, const std::string& path);

/// How a command reaches a daemon, or the state file of a daemon that is down.
struct Contact {
    Admin admin;
    std::optional<std::string> state_file;
};

/// Ignores problems in the rest of the file. `address` replaces [admin] listen.
Result<Contact> load_contact(const std::optional<std::string>& path,
                             const std::optional<std::string>& address);

/// What the command line can say in place of a file.
struct Flags {
    std::string listen;
    std::vector<std::string> backends;
    bool tcp = false;
    std::optional<std::string> check_path;
    std::string admin = "off";
};

Result<Config> from_flags(const Flags& flags);

/// TOML with every default written out, which reads back to the same config.
std::string print(const Config& config);

}  // namespace evenkeel::config
