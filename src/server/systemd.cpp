#include "systemd.h"

#include <fmt/format.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include <algorithm>

namespace evenkeel::server::systemd {
namespace {

bool notify(const std::string& message) {
    return sd_notify(0, message.c_str()) > 0;
}

}  // namespace

void ready(std::string_view status) {
    notify(fmt::format("READY=1\nMAINPID={}\nSTATUS={}", getpid(), status.substr(0, status.find('\n'))));
}

void reloading() {
    notify(fmt::format("RELOADING=1\nMONOTONIC_USEC={}", Clock::now().time_since_epoch() / 1us));
}

void stopping() {
    notify("STOPPING=1\nSTATUS=draining");
}

bool main_process_is(pid_t process) {
    return notify(fmt::format("MAINPID={}\nREADY=1", process));
}

WatchdogNotifier::WatchdogNotifier(event::Loop& loop, const watchdog::Vitals* vitals,
                                   const std::atomic<const event::Loop*>* watchdog)
    : loop_(loop),
      vitals_(*vitals),
      watchdog_(*watchdog),
      timer_(loop, event::Callback::to<&WatchdogNotifier::feed>(this)) {
    std::uint64_t microseconds = 0;
    if (sd_watchdog_enabled(0, &microseconds) <= 0) return;
    period_ = std::min<Duration>(std::chrono::microseconds(microseconds / 3), 1s);
    timer_.expire_in(0s);
}

void WatchdogNotifier::feed() {
    // The watchdog's verdict is stale once its own thread is wedged.
    const event::Loop* watchdog = watchdog_;
    const bool is_current = watchdog != nullptr && watchdog->lag(loop_.now()) < 3 * vitals_.settings.interval;
    if (!vitals_.settings.enabled || (is_current && !vitals_.is_wedged)) notify("WATCHDOG=1");
    timer_.expire_in(period_);
}

}  // namespace evenkeel::server::systemd
