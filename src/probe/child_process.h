#pragma once

#include <sys/types.h>

#include <optional>
#include <string>
#include <vector>

#include "evenkeel/base/non_movable.h"

namespace evenkeel::probe {

/// A program in a session of its own, with none of our descriptors. Nothing that it has started outlasts this
/// object, except a daemon that has left both the session and its parent.
class ChildProcess : NonMovable {
public:
    /// It writes to `output` and `errors`. Throws std::system_error if it cannot be started.
    ChildProcess(std::vector<std::string> command, std::vector<std::string> environment, int output,
                 int errors);
    ~ChildProcess();

    struct Exit {
        bool is_signal;
        int number;
    };

    /// Nothing while it runs.
    std::optional<Exit> poll() const;

private:
    pid_t id_ = 0;
};

}  // namespace evenkeel::probe
