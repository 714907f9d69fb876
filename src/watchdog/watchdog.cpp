#include "evenkeel/watchdog/watchdog.h"

#include <fmt/format.h>

#include <algorithm>
#include <cstdlib>
#include <tuple>

#include "evenkeel/base/log.h"
#include "evenkeel/base/text.h"

namespace evenkeel::watchdog {
namespace {

constexpr Duration wait_for_backtrace = 50ms;

constexpr auto is_found = [](const auto& finding) { return finding.has_value(); };

}  // namespace

Watchdog::Watchdog(event::Loop& loop, Vitals& vitals)
    : loop_(loop),
      vitals_(vitals),
      workers_(vitals.workers.size()),
      timer_(loop, event::Callback::to<&Watchdog::check>(this)),
      audit_timer_(loop, event::Callback::to<&Watchdog::write_audit>(this)) {}

void Watchdog::expect(Expectations expectations) {
    expected_ = std::move(expectations);
    if (vitals_.settings.enabled && !timer_.is_set()) check();
}

void Watchdog::check() {
    const Finding checker = check_ticks(vitals_.checker, checker_);
    const Findings before = problems_;
    problems_ = {check_workers(),     expected_.has_probes ? checker : std::nullopt,
                 check_config(),      check_listeners(),
                 check_kill_switch(), check_ticks(vitals_.ticker, ticker_)};
    report_changes(before);
    consider_aborting();
    timer_.expire_in(std::min(vitals_.settings.interval / 10, event::Loop::tick_period));
}

Watchdog::Finding Watchdog::check_workers() {
    const Duration now = loop_.running_time();
    Finding finding;
    for (std::size_t i = 0; i < workers_.size(); ++i) {
        const Vitals::Worker& worker = vitals_.workers[i];
        WorkerWatch& watch = workers_[i];
        if (watch.work.observe(static_cast<std::int64_t>(worker.pulse->work.value()), now) < stale_after()) {
            watch.self_test_began.reset();
        } else if (!watch.self_test_began) {
            watch.self_test_began = now;
            worker.request_self_test();
        } else if (!finding && now - *watch.self_test_began >= vitals_.settings.interval / 2) {
            finding = {"has finished neither work nor a self-test", &worker.thread};
        }
    }
    return finding;
}

Watchdog::Finding Watchdog::check_config() {
    const Duration now = loop_.running_time();
    Finding finding;
    for (std::size_t i = 0; i < workers_.size(); ++i) {
        const Vitals::Worker& worker = vitals_.workers[i];
        std::optional<Duration>& since = workers_[i].behind_since;
        since = worker.pulse->generation < expected_.generation ? std::optional(since.value_or(now))
                                                                : std::nullopt;
        if (!finding && now - since.value_or(now) >= stale_after())
            finding = {"has not taken the current config", &worker.thread};
    }
    return finding;
}

Watchdog::Finding Watchdog::check_listeners() {
    for (const std::weak_ptr<const net::ListenSocket>& listener : expected_.listeners) {
        const net::SharedSocket socket = listener.lock();
        if (!socket) continue;  // A reload has removed it.
        if (!socket->is_listening()) return Problem{socket->address.to_string() + " is no longer listening"};
        if (socket->failures.lasted(loop_.now()) >= stale_after())
            return Problem{"accepting on " + socket->address.to_string() + " keeps failing"};
    }
    return std::nullopt;
}

/// The main thread reads all the kill switch's sources.
Watchdog::Finding Watchdog::check_kill_switch() {
    Finding finding = check_ticks(vitals_.main, main_);
    if (finding || vitals_.kill_switch.is_readable) return finding;
    return Problem{"the sentinel file cannot be checked"};
}

Watchdog::Finding Watchdog::check_ticks(const Watched& thread, StallTimer& stall_timer) {
    if (stall_timer.observe(thread.loop->last_tick().time_since_epoch().count(), loop_.running_time()) <
        stale_after())
        return std::nullopt;
    return Problem{"has stopped ticking", &thread};
}

void Watchdog::report_changes(const Findings& before) {
    const bool is_healthy = std::ranges::none_of(problems_, is_found);
    if (!vitals_.is_healthy.exchange(is_healthy) && is_healthy) {
        write_audit();
        log::info("[watchdog] recovered: {}", describe_subsystems());
    }
    for (std::size_t i = 0; i < problems_.size(); ++i) {
        const Finding& trouble = problems_.at(i);
        if (!trouble || before.at(i)) continue;
        const auto shares_thread = [&](const Finding& known) {
            return known && known->thread == trouble->thread;
        };
        if (trouble->thread != nullptr && std::ranges::any_of(before, shares_thread)) continue;
        write_audit();
        const std::string thread = trouble->thread != nullptr ? "thread=" + trouble->thread->name + " " : "";
        audit_ = fmt::format("{}; {}{}", describe_subsystems(), thread, trouble->what);
        if (trouble->thread != nullptr) diagnosis_.emplace(trouble->thread->loop->thread_id());
        audit_timer_.expire_in(wait_for_backtrace);
    }
}

void Watchdog::consider_aborting() {
    // A restart would not make the sentinel file readable.
    const Finding& kill_switch = problems_.at(static_cast<std::size_t>(Subsystem::killswitch));
    const bool is_wedged =
        std::ranges::count_if(problems_, is_found) > (kill_switch && kill_switch->thread == nullptr ? 1 : 0);
    vitals_.is_wedged = is_wedged;
    wedged_since_ = is_wedged ? std::optional(wedged_since_.value_or(loop_.running_time())) : std::nullopt;
    const std::optional<Duration>& time_limit = vitals_.settings.abort_after;
    if (!wedged_since_ || !time_limit || loop_.running_time() - *wedged_since_ < *time_limit) return;
    write_audit();
    log::error("[watchdog] still wedged after abort_after = {}; aborting", format_duration(*time_limit));
    std::ignore = log::finish();
    std::abort();
}

void Watchdog::write_audit() {
    if (audit_.empty()) return;
    if (diagnosis_)
        audit_ += fmt::format(", and is {}; backtrace: {}", diagnosis_->activity(),
                              diagnosis_->backtrace().value_or("unavailable"));
    log::error("[watchdog] audit event=wedged {}", std::exchange(audit_, {}));
    diagnosis_.reset();
}

std::string Watchdog::describe_subsystems() const {
    std::vector<std::string> states(problems_.size());
    for (std::size_t i = 0; i < states.size(); ++i)
        states[i] = fmt::format("{}={}", subsystem_names.at(i), problems_.at(i) ? "unhealthy" : "ok");
    return join(states, " ");
}

}  // namespace evenkeel::watchdog
