#pragma once

#include <sys/types.h>

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "evenkeel/event/timer.h"
#include "evenkeel/handover/channel.h"
#include "evenkeel/state/saved_state.h"

/// An upgrade without downtime.
///
/// The old process's `Successor` writes a `state::SavedState` to a memfd, and spawns the new binary with that
/// file, the listening sockets and one end of a `Channel`. The new process's `Predecessor` reads the state
/// and answers "ready" or "failed". After "ready" the old process drains; otherwise it goes on serving.
namespace evenkeel::handover {

/// The new process of an upgrade, as the old one sees it.
class Successor {
public:
    /// Called once for each successful `start`, with the process that has taken over or the reason why it has
    /// not.
    using OnResult = std::function<void(const Result<pid_t>&)>;

    /// Called if the process that took over fails before it has handed over in its turn.
    using OnFailure = std::function<void(const std::string& cause)>;

    Successor(event::Loop& loop, OnResult on_result, OnFailure on_failure);

    Result<> start(const std::string& program, std::vector<std::string> arguments,
                   const state::SavedState& saved);

    /// Passes on a change that came after the saved state was written.
    void tell_kill_switch(std::string_view source, bool is_on) const;

    /// Stops a new process that has not taken over yet. `OnResult` is then not called.
    void cancel();

private:
    void on_message(std::string_view word, std::string_view text);
    void on_timeout();

    event::Loop& loop_;
    OnResult on_result_;
    OnFailure on_failure_;
    std::unique_ptr<Channel> channel_;
    pid_t process_ = 0;
    bool has_taken_over_ = false;
    bool has_handed_over_ = false;
    std::string failure_;
    event::Timer timer_;
};

}  // namespace evenkeel::handover
