#pragma once

#include <sys/types.h>

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "evenkeel/event/timer.h"
#include "evenkeel/handover/channel.h"
#include "evenkeel/state/saved_state.h"

namespace evenkeel::handover {

/// The new process of an upgrade, as the old one sees it.
class Successor {
public:
    /// Called once for each start that worked: with the process that is now serving, or with why none is.
    using OnResult = std::function<void(const Result<pid_t>&)>;

    Successor(event::Loop& loop, OnResult on_result);

    Result<> start(const std::string& program, std::vector<std::string> arguments,
                   const state::SavedState& saved);

    /// Passes on a change that came after the estate was written.
    void tell_kill_switch(std::string_view source, bool is_on) const;

    /// Stops one that has not taken over yet. There is no result then.
    void dismiss();

private:
    void on_message(std::string_view word, std::string_view text);
    void on_timeout();

    event::Loop& loop_;
    OnResult on_result_;
    std::unique_ptr<Channel> channel_;
    pid_t process_ = 0;
    bool has_taken_over_ = false;
    std::string failure_;
    event::Timer timer_;
};

}  // namespace evenkeel::handover
