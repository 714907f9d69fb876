#pragma once

#include <functional>
#include <memory>
#include <string>

#include "evenkeel/admin/heartbeats.h"
#include "evenkeel/admin/status.h"
#include "evenkeel/net/acceptor.h"

namespace evenkeel::admin {

/// The admin listener, on a thread of its own.
class Service : Pinned {
public:
    /// `request_metrics` must lead to a call of `deliver_metrics`. They are rendered on another thread,
    /// so that /health never waits behind a scrape.
    Service(event::Loop& loop, Status* status, std::function<void()> request_metrics);
    ~Service();

    /// Null turns the listener off.
    void listen(net::SharedSocket socket);

    void deliver_metrics(const std::string& text);

private:
    class Client;

    void begin_scrape();

    event::Loop& loop_;
    Status& status_;
    std::function<void()> request_metrics_;
    Heartbeats heartbeats_;
    net::ConnectionLimit limit_;
    std::unique_ptr<net::Acceptor> acceptor_;
    List<Client> clients_;
    std::uint64_t scrapes_begun_ = 0;
    bool is_rendering_ = false;
    bool is_awaited_ = false;  ///< A client waits for a scrape that has not begun.
};

}  // namespace evenkeel::admin
