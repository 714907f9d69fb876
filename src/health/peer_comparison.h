#pragma once

#include <cstddef>
#include <vector>

#include "evenkeel/health/health_state.h"

namespace evenkeel::health {

/// Sets one backend against its peers, to tell a fault of its own from one of the requests, or of
/// something that all backends share.
class PeerComparison {
public:
    /// `healthy` may include the accused, and backends that are on trial.
    PeerComparison(const HealthState& suspected, const std::vector<const HealthState*>& healthy,
                   Symptom symptom, TimePoint now);

    /// Whether `streak` bad requests in a row, where `threshold` would do among flawless peers, set it apart.
    bool singles_out(std::int64_t streak, int threshold) const;

    /// The rate to weigh its CUSUM run at, now that the peers have had their requests of that time too.
    double rate_in_hindsight() const;

    bool has_reachable_peer() const;
    bool has_mostly_good_peer() const;

private:
    const Track& track_of(const HealthState* peer) const { return peer->traffic.evidence[symptom_].track; }

    const Evidence& suspects_;
    Symptom symptom_;
    TimePoint quiet_since_;
    std::vector<const HealthState*> peers_;
    /// A standby gets no traffic that could mend its record, or end its trial. So its past is not held
    /// against it.
    bool has_standby_ = false;
};

/// Whether requests like the one that `member` left unanswered are answered well within that time elsewhere.
bool is_unusual_silence(const HealthState& member, const Outcome& outcome,
                        const std::vector<const HealthState*>& healthy);

/// Whether chance is a poor explanation for `streak` bad requests in a row, and `clean` good ones on other
/// backends, where `rate` of all are bad.
bool is_improbable(std::int64_t streak, int threshold, double rate, std::int64_t clean = 0);

}  // namespace evenkeel::health
