#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "evenkeel/admin/service.h"
#include "evenkeel/event/thread.h"
#include "evenkeel/monitor/monitor.h"
#include "evenkeel/proxy/worker.h"

namespace evenkeel::server {

/// The workers, the health thread and the admin thread, and the messages between them. Used from the
/// main thread, on which all its callbacks run.
class Threads : Pinned {
public:
    Threads(event::Loop& main, std::size_t workers, admin::Status& status, const admin::Delegate& answer);
    ~Threads();

    void publish(const std::shared_ptr<const proxy::Snapshot>& snapshot,
                 const net::SharedSocket& admin_socket);

    /// Calls `then` once every thread has dealt with all that was sent to it, or, with false, when one
    /// that is wedged has been waited for long enough. A later call takes the place of this one.
    void synchronize(std::function<void(bool all_answered)> then);

    net::ConnectionLimit& client_limit() { return client_limit_; }

private:
    void conclude();

    event::Loop& main_;
    net::ConnectionLimit client_limit_;
    std::vector<std::unique_ptr<event::Thread<proxy::Worker>>> workers_;
    std::unique_ptr<event::Thread<monitor::Monitor>> health_;
    std::unique_ptr<event::Thread<admin::Service>> admin_;
    std::function<void(bool)> then_;
    event::Timer patience_;
    std::uint64_t round_ = 0;
    std::size_t unanswered_ = 0;
};

}  // namespace evenkeel::server
