#include "evenkeel/probe/prober.h"

#include <algorithm>

namespace evenkeel::probe {
namespace {

constexpr double jitter = 0.1;

}  // namespace

Prober::Prober(event::Loop& loop, Target target, Duration first_delay, Probe::OnOutcome on_outcome)
    : loop_(loop),
      target_(std::move(target)),
      on_outcome_(std::move(on_outcome)),
      timer_(loop, event::Callback::to<&Prober::begin_probe>(this)) {
    schedule(loop.running_time() + first_delay);
}

void Prober::retarget(Target target) {
    const Duration before = interval(is_hurried_);
    target_ = std::move(target);
    if (timer_.is_set() && interval(is_hurried_) < before)
        schedule(
            std::min(next_at_, loop_.running_time() + scaled(interval(is_hurried_), random_.between(0, 1))));
}

void Prober::hurry(bool is_hurried) {
    is_hurried_ = is_hurried;
    schedule(began_at_ + scaled(interval(is_hurried_), random_.between(1 - jitter, 1 + jitter)));
}

Duration Prober::soonest(int count, bool will_hurry) const {
    if (count == 0) return 0s;
    const Duration until_next =
        timer_.is_set() ? std::max<Duration>(next_at_ - loop_.running_time(), 0s) : 0s;
    const double later_ones =
        std::min((count - 1) * (1 - jitter), to_seconds(24h * 365) / to_seconds(interval(will_hurry)));
    return until_next + scaled(interval(will_hurry), later_ones);
}

void Prober::begin_probe() {
    began_at_ = loop_.running_time();
    probe_.reset();
    probe_ = Probe::start(loop_, target_, [this](const Outcome& outcome) { conclude(outcome); });
}

void Prober::conclude(const Outcome& outcome) {
    hurry(is_hurried_);
    if (outcome.result != Outcome::Result::skipped) {
        on_outcome_(outcome);
        return;
    }
    static log::Throttle throttle;
    if (throttle.allows(loop_.now()))
        log::warn("skipping probes for a shortage on this machine: {}", outcome.cause);
}

void Prober::schedule(Duration at) {
    next_at_ = at;
    timer_.expire_at(at);
}

Duration Prober::interval(bool is_hurried) const {
    const config::HealthCheck& check = *target_.check;
    return is_hurried ? check.fast_interval.value_or(check.interval) : check.interval;
}

}  // namespace evenkeel::probe
