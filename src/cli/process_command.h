#pragma once

#include <string>

namespace evenkeel::cli {

/// Has that process "reload" or "upgrade", prints the result, and returns the exit status.
int ask_process(int process, const std::string& command);

}  // namespace evenkeel::cli
