#pragma once

#include <sys/types.h>

#include <optional>
#include <string>

namespace evenkeel::watchdog {

/// Finds out what a thread of this process is doing, without waiting for it. Only one may exist at a time.
class Diagnosis {
public:
    /// Call once, before any thread can be wedged: the first backtrace loads a library.
    static void prepare();

    explicit Diagnosis(pid_t thread);

    /// "spinning", "blocked" or "blocked (stopped)".
    const std::string& activity() const { return activity_; }

    /// Nothing until the thread has answered, which it may never do.
    std::optional<std::string> backtrace() const;

private:
    pid_t thread_;
    std::string activity_;
};

}  // namespace evenkeel::watchdog
