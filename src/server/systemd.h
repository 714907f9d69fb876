#pragma once

#include <sys/types.h>

#include <atomic>
#include <string_view>

#include "evenkeel/event/timer.h"
#include "evenkeel/watchdog/watchdog.h"

/// Notifications for systemd. Without systemd they do nothing.
namespace evenkeel::server::systemd {

void ready(std::string_view status);
void reloading();
void stopping();
/// Returns whether there is a systemd to tell.
bool main_process_is(pid_t process);

/// Feeds systemd's watchdog while the process is healthy. It lives on the watchdog thread, which does
/// nothing else but tick.
class WatchdogNotifier {
public:
    /// `watchdog` is the loop on which `vitals` is kept current; it is null until that has started.
    WatchdogNotifier(event::Loop& loop, const watchdog::Vitals* vitals,
                     const std::atomic<const event::Loop*>* watchdog);

    /// For when another process has become the service's main process.
    void stop() { timer_.cancel(); }

private:
    void feed();

    event::Loop& loop_;
    const watchdog::Vitals& vitals_;
    const std::atomic<const event::Loop*>& watchdog_;
    Duration period_{};
    event::Timer timer_;
};

}  // namespace evenkeel::server::systemd
