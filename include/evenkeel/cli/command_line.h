#pragma once

namespace evenkeel::cli {

/// Does what the arguments say, and returns the exit status.
int run(int argc, char** argv);

}  // namespace evenkeel::cli
