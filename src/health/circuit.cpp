#include "evenkeel/health/circuit.h"

#include <algorithm>

namespace evenkeel::health {

void Circuit::open(Failure cause, TimePoint now, const config::Passive& settings) {
    const bool resumes_ejection =
        data_.state == State::half_open && data_.release == Release::recalled && now < data_.ejected_until;
    if (!resumes_ejection) {
        data_.ejection_time = next_ejection_time(now, settings);
        data_.ejected_until = now + data_.ejection_time;
    }
    data_.state = State::open;
    data_.cause = cause;
    data_.probes_passed = 0;
}

Duration Circuit::next_ejection_time(TimePoint now, const config::Passive& settings) const {
    Duration time =
        std::min(data_.release == Release::expired ? 2 * data_.ejection_time : data_.ejection_time,
                 settings.max_eject_for);
    Duration healthy_for = data_.state == State::closed ? now - data_.closed_at : 0s;
    while (time > settings.eject_for && healthy_for >= time) {
        healthy_for -= time;
        time /= 2;
    }
    return std::max(time, settings.eject_for);
}

void Circuit::begin_trial(Release release) {
    data_.state = State::half_open;
    data_.release = release;
    data_.trial_requests_passed = 0;
}

bool Circuit::pass_trial_request(TimePoint now, const config::Passive& settings) {
    if (++data_.trial_requests_passed < settings.trial_requests) return false;
    data_.state = State::closed;
    data_.closed_at = now;
    return true;
}

void Circuit::record_probe(bool passed) {
    if (data_.state == State::open) data_.probes_passed = passed ? data_.probes_passed + 1 : 0;
}

void Circuit::limit_ejection(TimePoint now, const config::Passive& settings) {
    data_.ejected_until = std::min(data_.ejected_until, now + settings.max_eject_for);
}

}  // namespace evenkeel::health
