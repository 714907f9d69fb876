#include "evenkeel/upstream/lease.h"

#include "evenkeel/base/log.h"

namespace evenkeel::upstream {

using health::Failure;

void Lease::begin(std::shared_ptr<Pool> pool, const Affinity& affinity) {
    affinity_ = affinity;
    pool_ = std::move(pool);
    pool_->retry_budget_.note_request(pool_->loop_.now());
    tried_.clear();
}

void Lease::end() {
    stop_waiting();
    leave_backend();
    pool_.reset();
}

bool Lease::try_next(Budget budget) {
    // A newcomer may not pass those that wait.
    found_all_full_ = !member_ && pool_->queue_.anyone_waits();
    if (found_all_full_) return false;
    if (member_ && (tried_.empty() || tried_.back() != member_->backend.get()))
        tried_.push_back(member_->backend.get());
    if (tried_.size() >= static_cast<std::size_t>(pool_->settings().retry.attempts)) return false;
    Pool::Choice next = pool_->choose(tried_, affinity_);
    found_all_full_ = next.is_full;
    if (!next.member) return false;
    if (budget == Budget::charged && !pool_->spend_retry()) {
        if (next.trial) next.member->backend->trial_slot.release(*next.trial);
        pool_->release_place(*next.member->backend);
        return false;
    }
    if (member_) pool_->upstream_->state->retries[pool_->worker_].add();
    move_to(std::move(next));
    return true;
}

void Lease::use(std::shared_ptr<Member> member) {
    ++member->backend->in_flight;
    move_to({std::move(member)});
}

bool Lease::wait() {
    leave_backend();
    attempt_.began = pool_->loop_.now();
    stands_aside_ = false;
    is_waiting_ =
        pool_->settings().queue_timeout > 0s && pool_->queue_.join(*this, pool_->settings().max_queued);
    return is_waiting_;
}

bool Lease::take_turn() {
    Pool::Choice next = pool_->choose(tried_, affinity_);
    stands_aside_ = next.is_full && pool_->has_room_among(tried_);
    if (next.is_full) return stands_aside_;
    stop_waiting();
    const bool has_left = holder_.has_client_left();
    if (next.member && has_left) {
        if (next.trial) next.member->backend->trial_slot.release(*next.trial);
        pool_->release_place(*next.member->backend);
    }
    if (!next.member || has_left) {
        holder_.on_turned_away(has_left);
    } else {
        move_to(std::move(next));
        holder_.on_turn();
    }
    return true;
}

bool Lease::has_waited_in_vain() const {
    return pool_->loop_.now() - waiting_since() >= pool_->settings().queue_timeout ||
           holder_.has_client_left();
}

void Lease::give_up_waiting() {
    stop_waiting();
    holder_.on_turned_away(true);
}

void Lease::stop_waiting() {
    if (std::exchange(is_waiting_, false)) pool_->queue_.leave(*this);
}

void Lease::move_to(Pool::Choice choice) {
    leave_backend();
    member_ = std::move(choice.member);
    member_->leases.push_back(*this);
    attempt_ = {pool_->loop_.now(), choice.trial, member_->identity()};
}

void Lease::leave_backend() {
    if (!member_) return;
    Backend& backend = *member_->backend;
    if (attempt_.trial) backend.trial_slot.release(*attempt_.trial);
    pool_->release_place(backend);
    backend.traffic[pool_->worker_].requests.add(attempt_.status);
    settle_timer_.cancel();
    unlink();
    member_.reset();
}

void Lease::note_response(int status, std::optional<Duration> latency) {
    attempt_.status = status;
    attempt_.latency = pool_->warmth_of(*member_->backend) < 1 ? std::nullopt : latency;
}

void Lease::succeed() {
    if (attempt_.has_failed || std::exchange(attempt_.has_succeeded, true)) return;
    // Reading first keeps the cache line shared among workers while all is well.
    std::atomic<int>& streak = member_->backend->failures_in_a_row;
    if (streak.load(std::memory_order_relaxed) != 0) streak = 0;
    report(std::nullopt, {});
}

void Lease::fail(Failure failure, std::string cause) {
    if (std::exchange(attempt_.has_failed, true)) return;
    Backend& backend = *member_->backend;
    backend.traffic[pool_->worker_].failures[static_cast<std::size_t>(failure)].add();
    log::debug("upstream={} backend={} failed: {}", backend.upstream, backend.name, cause);
    report(failure, std::move(cause));
}

void Lease::report(std::optional<Failure> failure, std::string cause) {
    Backend& backend = *member_->backend;
    const int streak = failure ? ++backend.failures_in_a_row : 0;
    if (!pool_->settings().passive.enabled) return;
    const bool is_urgent =
        failure || attempt_.trial || pool_->upstream_->state->is_reviewing.load(std::memory_order_relaxed);
    pool_->reporter_.add({&backend,
                          {attempt_.began, attempt_.latency, failure, streak, std::move(cause)},
                          std::exchange(attempt_.trial, std::nullopt)},
                         is_urgent);
}

void Lease::fail_to_connect(const net::Fault& fault) {
    if (!fault.is_local_shortage()) {
        fail(fault.tls == net::Fault::Tls::none ? Failure::connect : Failure::tls, fault.describe());
        return;
    }
    static log::Throttle throttle;
    if (throttle.allows(pool_->loop_.now()))
        log::warn("cannot connect to upstream={} for a shortage on this machine: {}", pool_->settings().name,
                  fault.describe());
}

void Lease::fail_to_connect_in_time() {
    fail(Failure::connect, fmt::format("no {}connection within {}", member_->uses_tls() ? "TLS " : "",
                                       format_duration(pool_->settings().connect_timeout)));
}

}  // namespace evenkeel::upstream
