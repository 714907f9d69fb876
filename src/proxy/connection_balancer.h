#pragma once

#include <deque>
#include <memory>
#include <vector>

#include "evenkeel/proxy/worker.h"

namespace evenkeel::proxy {

class Frontend;

/// Evens out one listener's connections. Whichever worker wakes first accepts most of a burst, so it offers
/// some connections to workers that have fewer. A handoff that is not taken in time comes back, so a wedged
/// worker gets no clients.
class ConnectionBalancer {
public:
    ConnectionBalancer(Frontend& frontend, std::size_t workers);

    /// False leaves the socket with the caller.
    bool hand_off(Fd& socket, const IpAddress& peer, const stats::PerWorker<ConnectionStats>& listener);
    void take_back_all() { take_back(Duration::max()); }

private:
    struct Pending {
        std::shared_ptr<Handoff> handoff;
        std::size_t worker;
        Duration made_at;
    };

    void on_timer();
    void take_back(Duration made_before);

    Frontend& frontend_;
    std::deque<Pending> pending_;
    /// For each worker, a handoff that it left unanswered. The worker gets no more until it has read that
    /// one.
    std::vector<std::weak_ptr<Handoff>> unread_;
    std::size_t turn_ = 0;
    event::Timer timer_;
};

}  // namespace evenkeel::proxy
