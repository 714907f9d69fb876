#include "evenkeel/health/circuit.h"

#include <algorithm>

namespace evenkeel::health {

void Circuit::open(Failure cause, TimePoint now, const config::Passive& settings) {
    const bool resumes_hold =
        memory_.state == State::half_open && memory_.release == Release::recalled && now < memory_.held_until;
    if (!resumes_hold) {
        memory_.hold = next_hold(now, settings);
        memory_.held_until = now + memory_.hold;
    }
    memory_.state = State::open;
    memory_.cause = cause;
    memory_.probes_passed = 0;
}

Duration Circuit::next_hold(TimePoint now, const config::Passive& settings) const {
    Duration hold = std::min(memory_.release == Release::served ? 2 * memory_.hold : memory_.hold,
                             settings.max_eject_for);
    Duration well_for = memory_.state == State::closed ? now - memory_.closed_at : 0s;
    while (hold > settings.eject_for && well_for >= hold) {
        well_for -= hold;
        hold /= 2;
    }
    return std::max(hold, settings.eject_for);
}

void Circuit::begin_trial(Release release) {
    memory_.state = State::half_open;
    memory_.release = release;
    memory_.trial_requests_passed = 0;
}

bool Circuit::pass_trial_request(TimePoint now, const config::Passive& settings) {
    if (++memory_.trial_requests_passed < settings.trial_requests) return false;
    memory_.state = State::closed;
    memory_.closed_at = now;
    return true;
}

void Circuit::record_probe(bool passed) {
    if (memory_.state == State::open) memory_.probes_passed = passed ? memory_.probes_passed + 1 : 0;
}

void Circuit::limit_hold(TimePoint now, const config::Passive& settings) {
    memory_.held_until = std::min(memory_.held_until, now + settings.max_eject_for);
}

}  // namespace evenkeel::health
