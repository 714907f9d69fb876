#include "connection_balancer.h"

#include "frontend.h"

namespace evenkeel::proxy {
namespace {

constexpr Duration time_limit = 20ms;

std::int64_t open_in(const ConnectionStats& stats) {
    return static_cast<std::int64_t>(stats.opened.value() - stats.closed.value());
}

}  // namespace

ConnectionBalancer::ConnectionBalancer(Frontend& frontend, std::size_t workers)
    : frontend_(frontend),
      unread_(workers),
      timer_(frontend.worker().loop(), event::Callback::to<&ConnectionBalancer::on_timer>(this)) {}

bool ConnectionBalancer::hand_off(Fd& socket, const IpAddress& peer,
                                  const stats::PerWorker<ConnectionStats>& listener) {
    Worker& worker = frontend_.worker();
    const std::size_t other = (worker.index() + 1 + turn_++ % (listener.size() - 1)) % listener.size();
    std::erase_if(pending_, [](const Pending& each) { return each.handoff->is_taken(); });
    const std::int64_t theirs =
        open_in(listener[other]) + std::ranges::count(pending_, other, &Pending::worker);
    // The margin keeps connections that come and go from being passed around for nothing.
    if (open_in(listener[worker.index()]) <= theirs + theirs / 8 + 2 || !unread_[other].expired())
        return false;

    auto handoff = std::make_shared<Handoff>(std::move(socket), peer, &listener);
    pending_.push_back({handoff, other, worker.loop().running_time()});
    if (!timer_.is_set()) timer_.expire_in(time_limit);
    worker.pass(other, std::move(handoff));
    return true;
}

void ConnectionBalancer::on_timer() {
    take_back(frontend_.worker().loop().running_time() - time_limit);
    if (!pending_.empty()) timer_.expire_at(pending_.front().made_at + time_limit);
}

void ConnectionBalancer::take_back(Duration made_before) {
    for (; !pending_.empty() && pending_.front().made_at <= made_before; pending_.pop_front()) {
        const Pending& oldest = pending_.front();
        if (frontend_.take(*oldest.handoff)) unread_[oldest.worker] = oldest.handoff;
    }
}

}  // namespace evenkeel::proxy
