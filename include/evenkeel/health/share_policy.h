#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <vector>

#include "evenkeel/config/upstream.h"
#include "evenkeel/health/health_state.h"
#include "evenkeel/health/share_floor.h"

namespace evenkeel::health {

/// Lowers the shares of an upstream's backends that do worse than their peers. It is a part of
/// `HealthPolicy`, and sees only requests that any backend could have had.
///
///     outcomes -> BadRun -> contrast with the peers -> Degradation -> at least the ShareFloor -> share
class SharePolicy {
public:
    /// The backend's `share` or `degradation` has changed.
    using OnChange = std::function<void(HealthState&)>;
    /// The eligible backends, or a sample of them.
    using SamplePeers = std::function<std::vector<const HealthState*>()>;

    /// The median latency of the upstream, and the latency above which a request is slow.
    struct Slowness {
        Duration median;
        Duration threshold;
    };

    SharePolicy(SamplePeers sample_peers, OnChange on_change)
        : sample_peers_(std::move(sample_peers)), on_change_(std::move(on_change)) {}

    /// `backends` must last until the next call.
    void configure(const config::Upstream& settings, std::span<HealthState* const> backends, TimePoint now);

    /// `slowness` is null unless the request was slow.
    void record(HealthState& backend, const Outcome& outcome, const Slowness* slowness, TimePoint now);
    /// The backend has earned an ejection for which there is no room. False if that leaves too few sound
    /// backends.
    [[nodiscard]] bool lower_to_trickle(HealthState& backend, Symptom symptom, std::string why,
                                        TimePoint now);
    /// The backend has left service, and comes back with a full share.
    void reset(HealthState& backend);
    /// The backend has its full share again, after a fault that `was_confirmed` or only suspected.
    void watch_for_relapse(HealthState& backend, bool was_confirmed, TimePoint now) const;

    void advance(TimePoint now);
    bool is_waiting() const { return !degraded_.empty(); }

    /// Of the backends that have a full share.
    Duration median_latency() const { return median_latency_.value(); }
    bool is_held_up(const HealthState& backend) const {
        return backend.degradation && backend.degradation->share() < floor_for(backend);
    }
    /// Whether an outlier is better left to its share: the others cannot do without it, or it is slow only
    /// under a load that the shares are still adjusting.
    bool forestalls_ejection(const HealthState& backend, Symptom symptom, TimePoint now) const;

private:
    struct Sample {
        const Outcome& outcome;
        const Slowness* slowness;
        TimePoint now;
    };

    void observe(HealthState& backend, Signal signal, bool is_bad, const Sample& sample);
    void observe_bad(HealthState& backend, Signal signal, const Sample& sample);
    bool has_room_for(const HealthState& next, Signal signal, Tally evidence) const;
    void lower(HealthState& backend, Signal signal, Tally evidence, std::string why, TimePoint now);
    void begin_degrading(TimePoint now);
    void update(HealthState& backend, bool was_confirmed, TimePoint now);
    double floor_for(const HealthState& backend) const;

    void begin_period(TimePoint now);
    void measure_sound_backends();
    std::vector<Tally> recent_tallies(Signal signal);
    Tally peers_of(const HealthState& backend, Signal signal) const;
    Degradation::Context context_for(const HealthState& backend, TimePoint now) const;

    SamplePeers sample_peers_;
    OnChange on_change_;
    std::span<HealthState* const> backends_;
    BySignal<bool> is_watched_ = {};
    BySignal<TimePoint> ignored_until_ = {};
    std::vector<HealthState*> degraded_;

    BySignal<RunningTally> tallies_ = {};
    MedianEstimate median_latency_;
    Duration calm_latency_{};  ///< Its average over the latest periods in which no share was lowered.
    std::int64_t requests_ = 0;
    std::int64_t period_ends_after_ = 0;
    TimePoint period_began_;

    // These are kept current while some backend is degraded.
    ShareFloor floor_;
    BySignal<double> sound_rates_ = {};
    std::ptrdiff_t sound_backends_ = 0;
    double best_error_rate_ = 0;
    double requests_per_second_ = 0;
    std::int64_t requests_when_measured_ = 0;
    TimePoint measured_at_;
    TimePoint next_advance_;
};

}  // namespace evenkeel::health
