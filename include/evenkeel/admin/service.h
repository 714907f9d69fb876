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

/// The admin listener: /health, /ready, /metrics, the API and the dashboard.
///
/// `Service` reads each request on the admin thread. It answers /health, /ready and the dashboard's files
/// itself, checks access to the rest, and serves event streams. Any other `Request` goes to the main thread,
/// where `answer` (api.h) finds its route. A route reads the snapshot or calls the controller, and its
/// `Response` is posted back to the admin thread.
namespace evenkeel::admin {

/// Hands a request to another thread, so that /health never waits behind it.
using Delegate = std::function<void(Request, Respond)>;

/// The admin listener and the `Watchdog`, on a thread of their own.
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
    void deliver(std::uint64_t request_id, Response response);

    event::Loop& loop_;
    Status& status_;
    Delegate delegate_;
    watchdog::Watchdog watchdog_;
    std::optional<std::string> token_;
    std::unique_ptr<net::Acceptor> acceptor_;
    List<Client> clients_;
    std::uint64_t last_request_id_ = 0;
    std::array<int, 2> delegated_{};  ///< Writes and reads apart, so that no read waits behind writes.
};

}  // namespace evenkeel::admin
