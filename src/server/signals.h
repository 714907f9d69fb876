#pragma once

#include <functional>

#include "evenkeel/base/fd.h"
#include "evenkeel/event/watcher.h"

namespace evenkeel::server {

/// Blocks the signals that we act on, in this thread and in all that it starts from now on.
void block_signals();

/// Delivers those signals on a loop.
class Signals final : event::Watcher {
public:
    Signals(event::Loop& loop, std::function<void(int)> on_signal);
    ~Signals() { unwatch(); }

private:
    void on_ready(bool readable, bool writable) override;

    Fd fd_;
    std::function<void(int)> on_signal_;
};

}  // namespace evenkeel::server
