#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "evenkeel/handover/channel.h"
#include "evenkeel/net/listen_socket.h"
#include "evenkeel/state/saved_state.h"

namespace evenkeel::handover {

/// The old process of an upgrade, as the new one sees it. After an ordinary start there is none: the saved
/// state is then empty, and messages are dropped.
class Predecessor {
public:
    using OnKillSwitch = std::function<void(std::string_view source, bool is_on)>;

    /// Reads the saved state, if the environment names an old process. Call it before any other thread
    /// exists.
    Result<> attach();
    bool exists() const { return exists_; }

    std::vector<net::SharedSocket> take_sockets();
    state::SavedState take_saved_state() { return std::exchange(saved_, {}); }

    void report_failure(std::string_view cause) const { send(socket_, "failed", cause); }

    /// Tells the old process to drain. Meanwhile the channel brings the changes to its kill switch.
    std::unique_ptr<Channel> take_over(event::Loop& loop, OnKillSwitch on_kill_switch);

private:
    Fd socket_;
    state::SavedState saved_;
    bool exists_ = false;
};

}  // namespace evenkeel::handover
