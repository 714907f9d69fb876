#include "evenkeel/probe/prober.h"

#include <algorithm>

#include "evenkeel/base/log.h"

namespace evenkeel::probe {
namespace {

constexpr double jitter = 0.1;

}  // namespace

Duration RateLimit::reserve(Duration now, Duration latest) {
    constexpr Duration spacing = 2ms;
    constexpr int burst = 50;
    const Duration slot = std::max(next_free_, now - burst * spacing);
    if (slot >= latest) return latest;
    next_free_ = slot + spacing;
    return slot;
}

Prober::Prober(event::Loop& loop, RateLimit& limit, Target target, Duration first_delay,
               Probe::OnOutcome on_outcome)
    : loop_(loop),
      limit_(limit),
      target_(std::move(target)),
      on_outcome_(std::move(on_outcome)),
      timer_(loop, event::Callback::to<&Prober::on_due>(this)),
      regular_at_(loop.running_time() + first_delay) {
    schedule(regular_at_);
}

void Prober::retarget(Target target) {
    const Duration before = interval(pace_.is_changing);
    target_ = std::move(target);
    const Duration after = interval(pace_.is_changing);
    if (!timer_.is_set() || after >= before) return;
    regular_at_ = std::min(regular_at_, loop_.running_time() + scaled(after, random_.between(0, 1)));
    schedule(std::min(next_at_, regular_at_));
}

void Prober::set_pace(Pace pace) {
    if (std::exchange(pace_, pace) != pace && began_at_ && timer_.is_set() && !is_asked_for_) plan_next();
}

void Prober::probe_now() {
    probe_.reset();
    is_asked_for_ = true;
    if (!has_reservation_) schedule(loop_.running_time());
}

Duration Prober::soonest(int count, bool will_be_changing) const {
    if (count == 0) return 0s;
    const Duration until_next =
        timer_.is_set() ? std::max<Duration>(next_at_ - loop_.running_time(), 0s) : 0s;
    const Duration period =
        std::min(interval(will_be_changing), pace_.urgent_interval.value_or(Duration::max()));
    const double later_ones =
        std::min((count - 1) * (1 - jitter), to_seconds(24h * 365) / to_seconds(period));
    return until_next + scaled(period, later_ones);
}

void Prober::on_due() {
    const Duration now = loop_.running_time();
    if (!std::exchange(has_reservation_, false) && now < regular_at_) {
        if (const Duration slot = limit_.reserve(now, regular_at_); slot > now) {
            has_reservation_ = true;
            schedule(slot);
            return;
        }
    }
    began_at_ = now;
    is_asked_for_ = false;
    probe_.reset();
    probe_ = Probe::start(loop_, target_, [this](const Outcome& outcome) { conclude(outcome); });
}

void Prober::conclude(const Outcome& outcome) {
    plan_next();
    if (outcome.result != Outcome::Result::skipped) {
        on_outcome_(outcome);
        return;
    }
    static log::Throttle throttle;
    if (throttle.allows(loop_.now()))
        log::warn("skipping probes for a shortage on this machine: {}", outcome.cause);
}

void Prober::plan_next() {
    has_reservation_ = false;
    regular_at_ = *began_at_ + scaled(interval(pace_.is_changing), random_.between(1 - jitter, 1 + jitter));
    const bool is_urgent = pace_.urgent_interval && *pace_.urgent_interval < interval(pace_.is_changing);
    schedule(is_urgent ? std::min(regular_at_, *began_at_ + *pace_.urgent_interval) : regular_at_);
}

void Prober::schedule(Duration at) {
    next_at_ = at;
    timer_.expire_at(at);
}

Duration Prober::interval(bool is_changing) const {
    const config::HealthCheck& check = *target_.check;
    return is_changing ? check.fast_interval.value_or(check.interval) : check.interval;
}

}  // namespace evenkeel::probe
