#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "evenkeel/admin/service.h"
#include "evenkeel/checker/checkers.h"
#include "evenkeel/event/thread.h"
#include "evenkeel/proxy/worker.h"
#include "plan.h"
#include "systemd.h"

namespace evenkeel::server {

/// The workers, the health, admin and watchdog threads, and the messages between them. Used from the
/// main thread, on which all its callbacks run.
class Threads : NonMovable {
public:
    Threads(event::Loop& main, std::size_t workers, const config::Watchdog& watchdog, admin::Status& status,
            const admin::Delegate& answer, const std::function<void()>& on_health_change);
    ~Threads();

    void publish(const std::shared_ptr<const proxy::Snapshot>& snapshot, const Plan& plan);
    /// Tells the threads that operators' states or the cluster's votes have changed in this upstream.
    void sync_states(const std::string& upstream);
    void restart_checker(const std::string& upstream);

    /// Calls `then(true)` once every thread has handled all that was posted to it, or `then(false)` after a
    /// timeout if a thread is wedged.
    void synchronize(std::function<void(bool all_answered)> then);
    void cancel_synchronize();

    void stop_feeding_systemd();

    net::ConnectionLimit& client_limit() { return client_limit_; }

private:
    void finish_synchronize();
    void refresh_workers(const std::string& upstream);

    event::Loop& main_;
    net::ConnectionLimit client_limit_;
    stats::PerWorker<proxy::Pulse> pulses_;
    std::atomic<const event::Loop*> watchdog_loop_ = nullptr;
    std::vector<std::unique_ptr<event::Thread<proxy::Worker>>> workers_;
    std::unique_ptr<event::Thread<checker::Checkers>> health_;
    std::unique_ptr<event::Thread<systemd::WatchdogNotifier>> ticker_;
    std::unique_ptr<event::Thread<admin::Service>> admin_;
    std::unique_ptr<event::Thread<auth::Hasher>> hasher_;  ///< From the first config with `basic_auth`.
    std::function<void(bool)> then_;
    event::Timer synchronize_timer_;
    std::uint64_t generation_ = 0;
    std::uint64_t round_ = 0;
    std::size_t unanswered_ = 0;
};

}  // namespace evenkeel::server
