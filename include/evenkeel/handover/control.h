#pragma once

#include <sys/types.h>

#include <functional>
#include <list>
#include <memory>
#include <string>
#include <string_view>

#include "evenkeel/event/timer.h"
#include "evenkeel/handover/channel.h"

/// Reloads and upgrades that are asked for by process ID. Unlike a signal this gives the result, and unlike
/// the API it needs no admin listener. Each process has an abstract socket, which takes commands from its own
/// user and from root: those who could send the signal.
namespace evenkeel::handover {

class ControlSocket final : event::Watcher {
public:
    /// One message. The last is "ok", "bad_config" or "failed".
    using Reply = std::function<void(std::string_view word, std::string_view text)>;
    using OnCommand = std::function<void(std::string_view command, const Reply&)>;

    /// Logs a warning if the socket cannot be made.
    ControlSocket(event::Loop& loop, OnCommand on_command);
    ~ControlSocket() { unwatch(); }

private:
    void on_ready(bool readable, bool writable) override;
    void listen() { watch(socket_.get(), event::Interest::read); }

    Fd socket_;
    OnCommand on_command_;
    std::list<std::shared_ptr<Channel>> clients_;
    event::Timer retry_timer_{loop(), event::Callback::to<&ControlSocket::listen>(this)};
};

/// A blocking socket to that process. Without a descriptor if the process has no control socket.
Result<Fd> connect_to_process(pid_t process);

}  // namespace evenkeel::handover
