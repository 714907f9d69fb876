#include "evenkeel/health/circuit.h"

#include <algorithm>

namespace evenkeel::health {

void Circuit::open(Failure cause, TimePoint now, const config::Passive& settings) {
    const bool resumes_hold =
        state_ == State::half_open && release_ == Release::recalled && now < held_until_;
    if (!resumes_hold) {
        hold_ = next_hold(now, settings);
        held_until_ = now + hold_;
    }
    state_ = State::open;
    cause_ = cause;
    probes_passed_ = 0;
}

Duration Circuit::next_hold(TimePoint now, const config::Passive& settings) const {
    Duration hold = std::min(release_ == Release::served ? 2 * hold_ : hold_, settings.max_eject_for);
    Duration well_for = state_ == State::closed ? now - closed_at_ : 0s;
    while (hold > settings.eject_for && well_for >= hold) {
        well_for -= hold;
        hold /= 2;
    }
    return std::max(hold, settings.eject_for);
}

void Circuit::begin_trial(Release release) {
    state_ = State::half_open;
    release_ = release;
    trial_requests_passed_ = 0;
}

bool Circuit::pass_trial_request(TimePoint now, const config::Passive& settings) {
    if (++trial_requests_passed_ < settings.trial_requests) return false;
    state_ = State::closed;
    closed_at_ = now;
    return true;
}

void Circuit::record_probe(bool passed) {
    if (state_ == State::open) probes_passed_ = passed ? probes_passed_ + 1 : 0;
}

void Circuit::limit_hold(TimePoint now, const config::Passive& settings) {
    held_until_ = std::min(held_until_, now + settings.max_eject_for);
}

}  // namespace evenkeel::health
