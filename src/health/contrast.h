#pragma once

#include <cstddef>
#include <vector>

#include "evenkeel/health/standing.h"

namespace evenkeel::health {

/// Sets one backend against its peers, to tell a fault of its own from one of the requests, or of
/// something that all backends share.
class Contrast {
public:
    /// `peers` may include the accused.
    Contrast(const Standing& accused, const std::vector<const Standing*>& peers, Symptom symptom);

    /// Whether `streak` bad requests in a row, where `threshold` would do among flawless peers, set it apart.
    bool singles_out(std::int64_t streak, int threshold, TimePoint now) const;

    /// The rate to weigh its CUSUM run at, now that the peers have had their requests of that time too.
    double rate_in_hindsight() const;

    bool has_reachable_peer() const;
    bool has_mostly_good_peer() const;

private:
    const Evidence& accused_;
    Symptom symptom_;
    std::vector<const Standing*> peers_;
};

/// Whether chance is a poor explanation for `streak` bad requests in a row, where `rate` of all are bad.
bool is_improbable(std::int64_t streak, int threshold, double rate);

}  // namespace evenkeel::health
