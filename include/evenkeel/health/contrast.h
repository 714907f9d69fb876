#pragma once

#include <algorithm>
#include <vector>

#include "evenkeel/base/time.h"
#include "evenkeel/health/tally.h"

/// Tests of whether one backend does worse than others in the same period. They assume nothing of the usual
/// rate, so a bad URL or a scanner, which all backends get alike, passes none of them.
namespace evenkeel::health {

/// The log-likelihood ratio (half the G statistic) for `suspect` having a higher rate than `others`.
double contrast(Tally suspect, Tally others);

/// The least rate that is worth acting on, beside peers with `peer_rate`.
double material_rate(double peer_rate);

/// The better third of some backends and the rest.
struct Division {
    explicit Division(std::vector<Tally> backends);

    Tally better;
    /// As `contrast`, less what choosing the better third with hindsight is worth.
    double evidence = 0;
};

/// A backend's requests since it began to look worse than its peers. A one-sided CUSUM decides where the run
/// starts, and drops it when the backend has caught up.
class BadRun {
public:
    /// `peers` is their running total.
    void add_bad(TimePoint began, TimePoint ended, double peer_rate, Tally peers);
    void add_good() {
        if (own_.all != 0) extend();
    }

    Tally own() const { return own_; }
    Tally peers_meanwhile(Tally peers) const { return peers - peers_at_start_; }
    /// The first bad request has only chosen the start, and so is no evidence.
    double contrast_with(Tally others) const { return contrast(own_ - Tally{1, 1}, others); }

    /// Whether some bad request began after another had ended. One pause of a backend cannot cause that.
    bool has_recurred() const { return rounds_ > 1; }
    /// Whether the bad requests came at too many different moments to be a burst.
    bool is_spread() const { return moments_ >= 5; }

private:
    void extend();

    Tally own_;
    Tally peers_at_start_;
    double sum_ = 0;
    double good_weight_ = 0;
    TimePoint round_ends_ = TimePoint::min();
    TimePoint moment_ends_ = TimePoint::min();
    int rounds_ = 0;
    int moments_ = 0;
    int in_a_row_ = 0;  ///< Within the round.
};

/// A running median, which moves by a fixed proportion towards each sample.
class MedianEstimate {
public:
    void add(Duration sample) {
        if (value_ == 0s) value_ = sample;
        const Duration step = value_ / 32 + 1ns;
        value_ += sample > value_ ? step : -std::min(step, value_);
    }
    /// Zero before the first sample.
    Duration value() const { return value_; }

private:
    Duration value_{};
};

}  // namespace evenkeel::health
