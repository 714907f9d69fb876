#pragma once

#include <functional>
#include <string_view>

#include "evenkeel/base/fd.h"
#include "evenkeel/event/watcher.h"

namespace evenkeel::handover {

/// The new process finds "CHANNEL_FD,STATE_FD" in this environment variable.
inline constexpr const char* variable = "EVENKEEL_HANDOVER";

/// One message: a word, and after a space any text. A word that is not known is ignored.
void send(const Fd& socket, std::string_view word, std::string_view text = {});

/// Receives the messages of the other process in an upgrade.
class Channel final : event::Watcher {
public:
    /// The word is empty when the other end has closed. The callback must not destroy the channel.
    using OnMessage = std::function<void(std::string_view word, std::string_view text)>;

    Channel(event::Loop& loop, Fd socket, OnMessage on_message);
    ~Channel() { unwatch(); }

    const Fd& socket() const { return socket_; }

private:
    void on_ready(bool readable, bool writable) override;

    Fd socket_;
    OnMessage on_message_;
};

}  // namespace evenkeel::handover
