#pragma once

#include <cstddef>
#include <vector>

#include "evenkeel/health/health_state.h"

namespace evenkeel::health {

/// Compares a suspected backend with its peers, to tell its own faults from bad requests and from faults that
/// all backends share.
class PeerComparison {
public:
    /// `healthy` may include the suspected backend, and backends that are on trial.
    PeerComparison(const HealthState& suspected, const std::vector<const HealthState*>& healthy,
                   Symptom symptom, TimePoint now);

    /// Whether `streak` bad requests in a row set the backend apart. Beside flawless peers, `threshold` is
    /// enough.
    bool is_significant_streak(std::int64_t streak, int threshold) const;

    /// The rate to weigh the CUSUM run against, now that the peers' outcomes for the same period are known.
    double rate_in_hindsight() const;

    bool has_reachable_peer() const;
    bool has_mostly_good_peer() const;

private:
    const RequestWindow& window_of(const HealthState* peer) const {
        return peer->traffic.evidence[symptom_].window;
    }

    const Evidence& evidence_;
    Symptom symptom_;
    TimePoint quiet_since_;
    std::vector<const HealthState*> peers_;
    /// A standby is a backend without recent traffic. It cannot improve its record or end its trial, so it
    /// counts as a sound peer whatever its past.
    bool has_standby_ = false;
};

/// Whether requests like the one that `backend` left unanswered are answered well within that time elsewhere.
bool is_unusual_silence(const HealthState& backend, const Outcome& outcome,
                        const std::vector<const HealthState*>& healthy);

/// Whether chance is a poor explanation for `streak` bad requests in a row, and `clean` good ones on other
/// backends, where `rate` of all are bad.
bool is_improbable(std::int64_t streak, int threshold, double rate, std::int64_t clean = 0);

}  // namespace evenkeel::health
