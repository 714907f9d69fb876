#include "evenkeel/upstream/lease.h"

#include "evenkeel/base/log.h"
#include "evenkeel/net/connection.h"

namespace evenkeel::upstream {

void Lease::begin(std::shared_ptr<Pool> pool) {
    pool_ = std::move(pool);
    attempts_ = 0;
}

void Lease::end() {
    leave_backend();
    pool_.reset();
}

bool Lease::try_next() {
    if (attempts_ == max_attempts) return false;
    std::shared_ptr<Member> next = pool_->choose(std::span(tried_).first(attempts_));
    if (!next) return false;
    if (attempts_ != 0) pool_->upstream_->stats->retries[pool_->worker_].add();
    use(std::move(next));
    return true;
}

void Lease::use(std::shared_ptr<Member> member) {
    leave_backend();
    member_ = std::move(member);
    member_->leases.push_back(*this);
    member_->backend->in_flight.fetch_add(1, std::memory_order_relaxed);
    tried_.at(attempts_++) = member_->backend.get();
    status_ = 0;
    has_outcome_ = false;
}

void Lease::leave_backend() {
    if (!member_) return;
    member_->backend->in_flight.fetch_sub(1, std::memory_order_relaxed);
    member_->backend->traffic[pool_->worker_].requests.add(status_);
    unlink();
    member_.reset();
}

void Lease::succeed() {
    if (std::exchange(has_outcome_, true)) return;
    // Reading first keeps the cache line shared among workers while all is well.
    std::atomic<int>& streak = member_->backend->failures_in_a_row;
    if (streak.load(std::memory_order_relaxed) != 0) streak = 0;
}

void Lease::fail(health::Failure failure, const std::string& cause) {
    if (std::exchange(has_outcome_, true)) return;
    Backend& backend = *member_->backend;
    backend.traffic[pool_->worker_].failures[static_cast<std::size_t>(failure)].add();
    if (log::enabled(log::Level::debug)) {
        log::debug("upstream={} backend={} failed: {}", backend.upstream, backend.settings.name(), cause);
    }

    const config::Passive& passive = pool_->settings().passive;
    if (passive.enabled && ++backend.failures_in_a_row >= passive.fail_threshold &&
        !backend.is_reported.exchange(true)) {
        pool_->report_streak_(member_->backend, failure, cause);
    }
}

void Lease::fail_to_connect(int error) {
    if (!net::is_local_shortage(error)) {
        fail(health::Failure::connect, errno_text(error));
        return;
    }
    static log::Throttle throttle;
    if (throttle.allows(pool_->loop_.now())) {
        log::warn("cannot connect to upstream={} for a shortage on this machine: {}", pool_->settings().name,
                  errno_text(error));
    }
}

}  // namespace evenkeel::upstream
