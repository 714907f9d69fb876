#include "evenkeel/admin/heartbeats.h"

#include <algorithm>

#include "evenkeel/base/log.h"

namespace evenkeel::admin {
namespace {

constexpr Duration wedged_after = 6s;

}  // namespace

Heartbeats::Heartbeats(event::Loop& loop, Status& status)
    : loop_(loop), status_(status), timer_(loop, event::Callback::to<&Heartbeats::check>(this)) {
    for (const Watched& thread : status.watched) pulses_.push_back({&thread, {}, loop.running_time(), false});
    check();
}

void Heartbeats::check() {
    for (Pulse& pulse : pulses_) {
        const TimePoint tick = pulse.thread->loop->last_tick();
        if (std::exchange(pulse.last_tick, tick) != tick) pulse.noticed_at = loop_.running_time();

        const bool is_wedged = loop_.running_time() - pulse.noticed_at > wedged_after;
        if (std::exchange(pulse.is_wedged, is_wedged) == is_wedged) continue;
        if (is_wedged) {
            log::error("[watchdog] {} is wedged: no heartbeat for {}", pulse.thread->name,
                       format_duration(wedged_after));
        } else {
            log::info("[watchdog] {} is running again", pulse.thread->name);
        }
    }
    status_.is_healthy = std::ranges::none_of(pulses_, &Pulse::is_wedged);
    timer_.expire_in(event::Loop::tick_period);
}

}  // namespace evenkeel::admin
