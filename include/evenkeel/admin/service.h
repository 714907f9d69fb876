#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "evenkeel/admin/message.h"
#include "evenkeel/admin/status.h"
#include "evenkeel/config/admin.h"
#include "evenkeel/net/acceptor.h"

namespace evenkeel::admin {

/// Hands a request to another thread, so that /health never waits behind it.
using Delegate = std::function<void(Request, Respond)>;

/// The admin listener and the watchdog's examiner, on a thread of their own.
class Service : NonMovable {
public:
    Service(event::Loop& loop, Status* status, Delegate delegate);
    ~Service();

    /// A null socket turns the listener off.
    void configure(const net::SharedSocket& socket, const config::Admin& settings,
                   watchdog::Expectations expectations);

private:
    class Client;

    void delegate_waiting();
    void deliver(std::uint64_t ticket, Response response);

    event::Loop& loop_;
    Status& status_;
    Delegate delegate_;
    watchdog::Watchdog watchdog_;
    std::optional<std::string> token_;
    std::unique_ptr<net::Acceptor> acceptor_;
    List<Client> clients_;
    std::uint64_t tickets_ = 0;
    std::array<int, 2> delegated_{};  ///< Changes, and then reads, which must not wait behind them.
};

}  // namespace evenkeel::admin
