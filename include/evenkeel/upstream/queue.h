#pragma once

#include <functional>

#include "evenkeel/base/list.h"
#include "evenkeel/event/timer.h"
#include "evenkeel/upstream/upstream.h"

namespace evenkeel::upstream {

class Selector;

/// One worker's part of the queue of requests that wait for a backend to have room, or to pass a first probe.
/// Across all workers, the request that has waited longest goes first.
class Queue final : event::Task {
public:
    /// Has `serve_soon` called on that worker's queue for the same upstream.
    using Wake = std::function<void(std::size_t worker)>;

    Queue(event::Loop& loop, std::size_t worker, std::shared_ptr<UpstreamState> state, Wake wake);

    bool anyone_waits() const { return state_->queued != 0; }

    /// False if `limit` are waiting already.
    [[nodiscard]] bool join(Selector& request, int limit);
    void leave(Selector& request);

    /// There may be room now.
    void serve_soon() { loop_.defer(*this); }
    /// Health has changed, so requests that were being overtaken get another try.
    void serve_all_soon();

private:
    void run_task() override;
    void sweep();
    Selector* head();
    void publish_head();

    event::Loop& loop_;
    std::size_t worker_;
    std::shared_ptr<UpstreamState> state_;
    Wake wake_;
    List<Selector> waiting_;
    event::Timer sweep_timer_;
};

}  // namespace evenkeel::upstream
