#include "evenkeel/upstream/lease.h"

#include "evenkeel/base/log.h"

namespace evenkeel::upstream {

using health::Failure;

void Lease::begin(Pool::Choice choice) {
    end();
    member_ = std::move(choice.member);
    member_->leases.push_back(*this);
    use_ = {pool().loop_.now(), choice.trial, member_->generation(), choice.tie};
    if (choice.is_recall) report(outcome(), Report::Kind::recall);
}

void Lease::end() {
    if (!member_) return;
    Backend& backend = *member_->backend;
    if (use_.trial) backend.trial_slot.release(*use_.trial);
    pool().release_slot(backend);
    backend.traffic[pool().worker_].requests.add(use_.status);
    settle_timer_.cancel();
    unlink();
    member_.reset();
}

void Lease::succeed() {
    report_success(age());
}

void Lease::succeed_so_far() {
    report_success(Duration::max());
}

void Lease::report_success(Duration duration) {
    if (use_.result != Result::open) return;
    use_.result = Result::succeeded;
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
    const Result earlier = std::exchange(use_.result, Result::failed);
    if (earlier == Result::failed) return std::nullopt;
    health::Outcome failed = outcome();
    failed.failure = failure;
    failed.cause = std::move(cause);
    failed.is_amendment = earlier == Result::succeeded;
    return failed;
}

void Lease::count_and_report(health::Outcome failed) {
    Backend& backend = *member_->backend;
    failed.failures_in_a_row = backend.count_failure(*failed.failure, pool().worker_);
    log::debug("upstream={} backend={} failed: {}", backend.upstream, backend.name, failed.cause);
    report(std::move(failed));
}

health::Outcome Lease::outcome() const {
    return {.began = use_.began,
            .latency = use_.latency,
            .failure = std::nullopt,
            .cause = {},
            .request = selector_.traits_,
            .tie = use_.tie,
            .is_warming = pool().warmth_of(*member_->backend) < 1,
            .reused_connection = use_.reused_connection};
}

void Lease::report(health::Outcome outcome, Report::Kind kind) {
    if (!pool().settings().passive.enabled) return;
    const bool is_urgent = outcome.failure || use_.trial || kind == Report::Kind::recall ||
                           pool().upstream_->state->is_confirming.load(std::memory_order_relaxed);
    pool().reporter_.add(
        {member_->backend.get(), std::move(outcome), std::exchange(use_.trial, std::nullopt), kind},
        is_urgent);
}

void Lease::fail_to_connect(const net::Fault& fault) {
    if (!fault.is_local_shortage()) {
        fail(fault.tls == net::Fault::Tls::none ? Failure::connect : Failure::tls, fault.describe());
        return;
    }
    static log::Throttle throttle;
    if (throttle.allows(pool().loop_.now()))
        log::warn("cannot connect to upstream={} for a shortage on this machine: {}", pool().settings().name,
                  fault.describe());
}

void Lease::fail_to_connect_in_time() {
    fail(Failure::connect, fmt::format("no {}connection within {}", member_->uses_tls() ? "TLS " : "",
                                       format_duration(pool().settings().connect_timeout)));
}

}  // namespace evenkeel::upstream
