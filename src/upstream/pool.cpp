#include "evenkeel/upstream/pool.h"

#include <algorithm>
#include <unordered_map>

#include "evenkeel/upstream/lease.h"

namespace evenkeel::upstream {

void Member::retire(Duration drain_timeout) {
    is_retired_ = true;
    idle_connections.clear();
    drain_timer_.expire_in(drain_timeout);
}

void Member::cut_leases() {
    if (leases.empty()) return;
    const std::shared_ptr<Member> keep_alive = leases.front().member();
    leases.for_each([](Lease& lease) { lease.revoke(); });
}

Pool::Pool(event::Loop& loop, std::size_t worker, ReportStreak report_streak)
    : loop_(loop),
      worker_(worker),
      report_streak_(std::move(report_streak)),
      balancer_(worker),
      retry_balancer_(worker) {}

void Pool::update(std::shared_ptr<const Upstream> upstream, Duration drain_timeout) {
    std::unordered_map<const Backend*, std::shared_ptr<Member>> previous;
    for (std::shared_ptr<Member>& member : members_) previous[member->backend.get()].swap(member);

    upstream_ = std::move(upstream);
    members_.clear();
    for (const std::shared_ptr<Backend>& backend : upstream_->backends) {
        auto kept = previous.extract(backend.get());
        members_.push_back(kept ? std::move(kept.mapped()) : std::make_shared<Member>(loop_, backend));
    }
    for (const auto& [backend, member] : previous) member->retire(drain_timeout);
    refresh();
}

void Pool::retire(Duration drain_timeout) {
    for (const std::shared_ptr<Member>& member : members_) member->retire(drain_timeout);
    members_.clear();
    eligible_.clear();
}

void Pool::refresh() {
    eligible_.clear();
    for (const std::shared_ptr<Member>& member : members_) {
        if (member->backend->is_healthy()) {
            eligible_.push_back(member);
        } else {
            member->idle_connections.clear();
        }
    }
}

bool Pool::is_eligible(const Member& member) const {
    return !member.is_retired() && member.backend->is_healthy() &&
           member.backend->upstream == settings().name;
}

std::shared_ptr<Member> Pool::choose(std::span<const Backend* const> tried) {
    // Health is checked again because the news of a change may still be in this worker's mailbox.
    const auto usable = [&](std::size_t i) {
        const Backend* backend = eligible_[i]->backend.get();
        return backend->is_healthy() && std::ranges::find(tried, backend) == tried.end();
    };
    const auto load = [&](std::size_t i) {
        return eligible_[i]->backend->in_flight.load(std::memory_order_relaxed);
    };
    balance::Balancer& balancer = tried.empty() ? balancer_ : retry_balancer_;
    const std::optional<std::size_t> chosen =
        settings().balance == config::Balance::round_robin
            ? balancer.round_robin(eligible_.size(), usable)
            : balancer.least_loaded(eligible_.size(), usable, load, random_);
    return chosen ? eligible_[*chosen] : nullptr;
}

}  // namespace evenkeel::upstream
