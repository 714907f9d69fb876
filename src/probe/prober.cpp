#include "evenkeel/probe/prober.h"

#include <algorithm>

#include "probe.h"

namespace evenkeel::probe {

Prober::Prober(event::Loop& loop, const upstream::Backend& backend, config::HealthCheck settings,
               Duration first_delay, OnOutcome on_outcome)
    : loop_(loop),
      backend_(backend),
      settings_(std::move(settings)),
      on_outcome_(std::move(on_outcome)),
      timer_(loop, event::Callback::to<&Prober::on_timer>(this)),
      next_at_(loop.running_time() + first_delay) {
    timer_.expire_at(next_at_);
}

Prober::~Prober() = default;

void Prober::reconfigure(const config::HealthCheck& settings) {
    const bool is_sooner = settings.interval < settings_.interval;
    settings_ = settings;
    if (awaits_outcome_ || !is_sooner) return;
    next_at_ = std::min(next_at_, loop_.running_time() + scaled(settings.interval, random_.between(0, 1)));
    timer_.expire_at(next_at_);
}

void Prober::on_timer() {
    probe_.reset();
    if (awaits_outcome_) {
        conclude(false, "timed out after " + format_duration(settings_.timeout));
    } else {
        begin_probe();
    }
}

void Prober::begin_probe() {
    began_at_ = loop_.running_time();
    awaits_outcome_ = true;
    timer_.expire_in(settings_.timeout);
    probe_ = Probe::start(*this);
}

void Prober::conclude(bool passed, std::string cause) {
    schedule_next();
    on_outcome_({passed, std::move(cause), loop_.running_time() - began_at_});
}

void Prober::schedule_next() {
    awaits_outcome_ = false;
    next_at_ = began_at_ + scaled(settings_.interval, random_.between(0.9, 1.1));
    timer_.expire_at(next_at_);
}

}  // namespace evenkeel::probe
