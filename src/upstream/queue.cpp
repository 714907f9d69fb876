#include "evenkeel/upstream/queue.h"

#include "evenkeel/upstream/selector.h"

namespace evenkeel::upstream {
namespace {

constexpr Duration sweep_period = 50ms;
/// A worker that lets this pass without a look at its queue is wedged, and loses its place.
constexpr Duration queue_head_lasts = 1s;

}  // namespace

Queue::Queue(event::Loop& loop, std::size_t worker, std::shared_ptr<UpstreamState> state, Wake wake)
    : loop_(loop),
      worker_(worker),
      state_(std::move(state)),
      wake_(std::move(wake)),
      sweep_timer_(loop, event::Callback::to<&Queue::sweep>(this)) {}

bool Queue::join(Selector& request, int limit) {
    if (++state_->queued > limit) {
        --state_->queued;
        return false;
    }
    waiting_.push_back(request);
    publish_head();
    serve_soon();
    if (!sweep_timer_.is_set()) sweep_timer_.expire_in(sweep_period);
    return true;
}

void Queue::leave(Selector& request) {
    request.unlink();
    publish_head();
    if (--state_->queued != 0) serve_soon();
}

void Queue::serve_all_soon() {
    waiting_.for_each([](Selector& request) { request.wait_.may_be_overtaken = false; });
    serve_soon();
}

Selector* Queue::head() {
    return waiting_.find([](const Selector& request) { return !request.wait_.may_be_overtaken; });
}

void Queue::publish_head() {
    UpstreamState::QueueHead& queue_head = state_->queue_heads[worker_];
    queue_head.waiting_since = head() == nullptr ? TimePoint::max() : head()->wait_.since;
    queue_head.lapses_at = loop_.now() + queue_head_lasts;
}

void Queue::run_task() {
    while (anyone_waits()) {
        std::size_t first = worker_;
        publish_head();
        TimePoint earliest = state_->queue_heads[worker_].waiting_since;
        for (std::size_t other = 0; other < state_->queue_heads.size(); ++other) {
            const UpstreamState::QueueHead& queue_head = state_->queue_heads[other];
            const TimePoint since = queue_head.waiting_since;
            if (since >= earliest || loop_.now() >= queue_head.lapses_at.load()) continue;
            first = other;
            earliest = since;
        }
        if (first != worker_) wake_(first);
        if (first != worker_ || head() == nullptr) return;
        // Serving the last request of a removed upstream would otherwise destroy this queue.
        const std::shared_ptr<const Pool> keep_alive = waiting_.front().pool_;
        const bool is_served = head()->try_dequeue();
        if (!is_served || keep_alive.use_count() == 1) return;
    }
}

void Queue::sweep() {
    if (waiting_.empty()) return;
    const std::shared_ptr<const Pool> keep_alive = waiting_.front().pool_;
    waiting_.for_each([](Selector& request) { request.reject_if_overdue(); });
    serve_all_soon();
    publish_head();
    sweep_timer_.expire_in(sweep_period);
}

}  // namespace evenkeel::upstream
