#include "evenkeel/upstream/lease.h"

#include <fmt/format.h>

#include <algorithm>

#include "evenkeel/base/log.h"

namespace evenkeel::upstream {

using health::Failure;

namespace {

/// By now the health thread has what it needs, and further rejections can wait for the batch.
constexpr int long_run_of_bad_answers = 32;

}  // namespace

void Lease::begin(Pool::Choice choice) {
    end();
    member_ = std::move(choice.member);
    member_->leases.push_back(*this);
    use_ = {pool().loop_.now(), choice.trial,          member_->generation(),
            choice.tie,         choice.is_stall_trial, pool().limits_concurrency_};
    if (use_.is_outstanding) ++pool().state_->outstanding;
    if (pool().watches_overdue_) pool().overdue_watch_.add(watch_entry_);
    if (choice.is_recall) report(outcome(), Report::Kind::recall);
}

void Lease::end() {
    if (!member_) return;
    Backend& backend = *member_->backend;
    if (use_.trial) backend.trial_slot.release(*use_.trial);
    pool().release_slot(*member());
    Backend::Traffic& traffic = backend.traffic[pool().worker_];
    traffic.requests.add(use_.status);
    if (use_.latency) {
        traffic.timed_responses.add();
        traffic.response_microseconds.add(*use_.latency / 1us);
    }
    end_wait();
    settle_timer_.cancel();
    watch_entry_.unlink();
    unlink();
    member_.reset();
}

void Lease::succeed() {
    if (use_.result == Result::succeeded && member_->backend->is_stalled)
        report(outcome(), Report::Kind::finished);
    report_success(age(), false);
}

void Lease::succeed_so_far() {
    report_success(Duration::max(), holder_.backend_silence().has_value());
}

void Lease::settle() {
    report_success(Duration::max(), holder_.backend_silence() >= pool().state_->overdue_after.load());
}

void Lease::report_success(Duration duration, bool awaits_body) {
    if (use_.result != Result::open) return;
    use_.result = Result::succeeded;
    end_wait();
    watch_entry_.unlink();
    if (is_rejected()) {
        count_bad_answer(pool().settings().passive.finds_status_outliers());
    } else {
        member_->bad_answers_in_a_row = 0;
    }
    // Reading first keeps the cache line shared among workers while all is well.
    Backend& backend = *member_->backend;
    if (backend.failures_in_a_row.load(std::memory_order_relaxed) != 0) {
        backend.failures_in_a_row = 0;
        backend.last_connect_failed = false;
    }
    health::Outcome passed = outcome();
    passed.duration = duration;
    passed.awaits_body = awaits_body;
    report(std::move(passed));
}

void Lease::report_overdue() {
    use_.was_overdue = true;
    health::Outcome overdue = outcome();
    overdue.has_head = use_.status != 0 && overdue.request.is_grpc;
    report(std::move(overdue), Report::Kind::overdue);
}

/// `is_limited` is the switch for this kind of answer.
void Lease::count_bad_answer(bool is_limited) {
    int& count = member_->bad_answers_in_a_row;
    if (is_limited && !is_tied()) count = std::min(count + 1, long_run_of_bad_answers);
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
    watch_entry_.unlink();
    count_bad_answer(pool().settings().passive.degrades());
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
            .reused_connection = use_.reused_connection,
            .was_overdue = use_.was_overdue,
            .rejection = use_.rejection};
}

void Lease::report(health::Outcome&& outcome, Report::Kind kind) {
    if (!pool().settings().passive.enabled && !pool().limits_concurrency_) return;
    Reporter::Urgency urgency = Reporter::Urgency::batched;
    const int bad_answers = member_->bad_answers_in_a_row;
    if (use_.was_overdue || (bad_answers > 1 && bad_answers < long_run_of_bad_answers))
        urgency = Reporter::Urgency::soon;
    if (outcome.failure || use_.trial || kind == Report::Kind::recall ||
        pool().state_->is_confirming.load(std::memory_order_relaxed))
        urgency = Reporter::Urgency::now;
    // An overdue request has yet to end its trial.
    const std::optional<TrialSlot::Claim> trial =
        kind == Report::Kind::overdue ? std::nullopt : std::exchange(use_.trial, std::nullopt);
    pool().reporter_.add({member_->backend.get(), std::move(outcome), trial, kind}, urgency);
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
