#pragma once

#include <cstdint>

#include "evenkeel/config/config.h"
#include "evenkeel/health/failure.h"

namespace evenkeel::health {

/// Keeps a backend that failed live traffic out for a while, and then on trial. Holds double with each
/// relapse and halve while the backend stays well.
class Circuit {
public:
    enum class State : std::uint8_t { closed, open, half_open };

    /// Why a hold ends. Only one that was served can make the next longer.
    enum class Release : std::uint8_t { served, disproved, recalled };

    void open(Failure cause, TimePoint now, const config::Passive& settings);
    void begin_trial(Release release);
    /// Returns whether that was the last request of the trial, which closes the circuit.
    [[nodiscard]] bool pass_trial_request(TimePoint now, const config::Passive& settings);

    void record_probe(bool passed);
    /// Takes in a `max_eject_for` that a reload has lowered.
    void limit_hold(TimePoint now, const config::Passive& settings);

    State state() const { return state_; }
    Failure cause() const { return cause_; }
    TimePoint held_until() const { return held_until_; }
    /// In a row, since it opened.
    int probes_passed() const { return probes_passed_; }

private:
    Duration next_hold(TimePoint now, const config::Passive& settings) const;

    TimePoint held_until_;
    TimePoint closed_at_;
    Duration hold_{};
    State state_ = State::closed;
    Release release_ = Release::served;
    Failure cause_{};
    int probes_passed_ = 0;
    int trial_requests_passed_ = 0;
};

}  // namespace evenkeel::health
