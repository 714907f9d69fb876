#include "evenkeel/upstream/lease.h"

#include "evenkeel/base/log.h"

namespace evenkeel::upstream {

using health::Failure;

void Lease::begin(std::shared_ptr<Pool> pool, const Affinity& affinity, const health::RequestTraits& traits) {
    affinity_ = affinity;
    traits_ = traits;
    pool_ = std::move(pool);
    pool_->retry_budget_.note_request(pool_->loop_.now());
    tried_.clear();
}

void Lease::end() {
    stop_waiting();
    leave_backend();
    pool_.reset();
}

bool Lease::try_next(Budget budget, Recall recall) {
    // A newcomer may not pass those that wait.
    const bool must_queue = !member_ && pool_->queue_.anyone_waits();
    shortage_ = must_queue ? Shortage::no_room : Shortage::no_backend;
    if (must_queue) return false;
    if (member_ && (tried_.empty() || tried_.back() != member_->backend.get()))
        tried_.push_back(member_->backend.get());
    if (tried_.size() >= static_cast<std::size_t>(pool_->settings().retry.attempts)) return false;
    Pool::Choice next = pool_->choose({tried_, affinity_, recall == Recall::allowed});
    shortage_ = next.shortage;
    if (!next.member) return false;
    if (budget == Budget::charged && !pool_->spend_retry()) {
        pool_->give_back(next);
        return false;
    }
    if (member_) pool_->upstream_->state->retries[pool_->worker_].add();
    move_to(std::move(next));
    return true;
}

void Lease::use(std::shared_ptr<Member> member) {
    ++member->backend->in_flight;
    move_to({std::move(member), std::nullopt, health::Tie::session});
}

bool Lease::wait() {
    if (shortage_ == Shortage::no_backend) return false;
    leave_backend();
    attempt_.began = pool_->loop_.now();
    stands_aside_ = false;
    is_waiting_ =
        pool_->settings().queue_timeout > 0s && pool_->queue_.join(*this, pool_->settings().max_queued);
    return is_waiting_;
}

bool Lease::take_turn() {
    Pool::Choice next = pool_->choose({tried_, affinity_});
    if (!next.member && next.shortage != Shortage::no_backend) {
        shortage_ = next.shortage;
        stands_aside_ = shortage_ == Shortage::no_verdict || pool_->has_room_among(tried_);
        return stands_aside_;
    }
    stop_waiting();
    const bool has_left = holder_.has_client_left();
    if (next.member && has_left) pool_->give_back(next);
    if (!next.member || has_left) {
        holder_.on_rejected(has_left ? shortage_ : Shortage::no_backend);
    } else {
        move_to(std::move(next));
        holder_.on_dequeued();
    }
    return true;
}

bool Lease::has_queue_timed_out() const {
    return pool_->loop_.now() - waiting_since() >= pool_->settings().queue_timeout ||
           holder_.has_client_left();
}

void Lease::give_up_waiting() {
    stop_waiting();
    holder_.on_rejected(shortage_);
}

void Lease::stop_waiting() {
    if (std::exchange(is_waiting_, false)) pool_->queue_.leave(*this);
}

void Lease::move_to(Pool::Choice choice) {
    leave_backend();
    member_ = std::move(choice.member);
    member_->leases.push_back(*this);
    attempt_ = {pool_->loop_.now(), choice.trial, member_->identity(), choice.tie};
    if (choice.is_recall) report(outcome(), Report::Kind::recall);
}

void Lease::leave_backend() {
    if (!member_) return;
    Backend& backend = *member_->backend;
    if (attempt_.trial) backend.trial_slot.release(*attempt_.trial);
    pool_->release_slot(backend);
    backend.traffic[pool_->worker_].requests.add(attempt_.status);
    settle_timer_.cancel();
    unlink();
    member_.reset();
}

void Lease::note_response(int status, std::optional<Duration> latency) {
    attempt_.status = status;
    attempt_.latency = latency;
}

void Lease::succeed() {
    report_success(attempt_time());
}

void Lease::succeed_so_far() {
    report_success(Duration::max());
}

void Lease::report_success(Duration duration) {
    if (attempt_.has_failed || std::exchange(attempt_.has_succeeded, true)) return;
    // Reading first keeps the cache line shared among workers while all is well.
    Backend& backend = *member_->backend;
    if (backend.failures_in_a_row.load(std::memory_order_relaxed) != 0) {
        backend.failures_in_a_row = 0;
        backend.last_connect_failed = false;
    }
    health::Outcome passed = outcome();
    passed.duration = duration;
    report(std::move(passed));
}

void Lease::fail(Failure failure, std::string cause) {
    if (std::optional<health::Outcome> failed = outcome_of_failure(failure, std::move(cause)))
        count_and_report(std::move(*failed));
}

void Lease::fail_in_silence(Failure failure, std::string cause, Duration silence) {
    std::optional<health::Outcome> failed = outcome_of_failure(failure, std::move(cause));
    if (!failed) return;
    failed->silence = silence;
    count_and_report(std::move(*failed));
}

void Lease::suspect_silence(Failure failure, std::string cause, Duration silence, bool has_head) {
    std::optional<health::Outcome> failed = outcome_of_failure(failure, std::move(cause));
    if (!failed) return;
    failed->silence = silence;
    failed->has_head = has_head;
    report(std::move(*failed), Report::Kind::suspicion);
}

std::optional<health::Outcome> Lease::outcome_of_failure(Failure failure, std::string cause) {
    if (std::exchange(attempt_.has_failed, true)) return std::nullopt;
    health::Outcome failed = outcome();
    failed.failure = failure;
    failed.cause = std::move(cause);
    failed.is_amendment = attempt_.has_succeeded;
    return failed;
}

void Lease::count_and_report(health::Outcome failed) {
    Backend& backend = *member_->backend;
    failed.failures_in_a_row = backend.count_failure(*failed.failure, pool_->worker_);
    log::debug("upstream={} backend={} failed: {}", backend.upstream, backend.name, failed.cause);
    report(std::move(failed));
}

health::Outcome Lease::outcome() const {
    return {.began = attempt_.began,
            .latency = attempt_.latency,
            .failure = std::nullopt,
            .cause = {},
            .request = traits_,
            .tie = attempt_.tie,
            .is_warming = pool_->warmth_of(*member_->backend) < 1,
            .reused_connection = attempt_.reused_connection};
}

void Lease::report(health::Outcome outcome, Report::Kind kind) {
    if (!pool_->settings().passive.enabled) return;
    const bool is_urgent = outcome.failure || attempt_.trial || kind == Report::Kind::recall ||
                           pool_->upstream_->state->is_confirming.load(std::memory_order_relaxed);
    pool_->reporter_.add(
        {member_->backend.get(), std::move(outcome), std::exchange(attempt_.trial, std::nullopt), kind},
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
