#pragma once

#include <deque>
#include <memory>
#include <vector>

#include "evenkeel/proxy/worker.h"

namespace evenkeel::proxy {

class Frontend;

/// Evens out one listener's connections. Whichever worker wakes first accepts most of a burst, so it offers
/// some to those that have fewer. What is not taken in time comes back, which leaves a wedged worker nothing.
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
    /// For each worker, an offer that came back. It gets no more until it has let go of that one.
    std::vector<std::weak_ptr<Handoff>> unread_;
    std::size_t turn_ = 0;
    event::Timer timer_;
};

}  // namespace evenkeel::proxy
