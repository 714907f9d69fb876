#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <vector>

#include "evenkeel/health/health_state.h"

namespace evenkeel::health {

/// Finds the backends of an upstream that hold their requests and finish none, while their peers answer. It
/// is a part of `HealthPolicy`.
///
///     none --more overdue in a row than chance explains--> suspected --a trial is overdue--> confirmed
///       ^-----------------------------any request finishes------'--------------------------------'
class StallDetector {
public:
    /// The backend's `stall.state` has changed.
    using OnChange = std::function<void(HealthState&)>;

    /// What is known of requests like one that is overdue.
    enum class Precedent : std::uint8_t {
        unknown,    ///< Requests are not told apart in this upstream.
        slow_kind,  ///< Its kind is not known to be answered promptly, and may be a long poll.
        prompt_kind,
        prompt_url,
    };

    /// The wait after which workers report a request as overdue.
    static Duration overdue_after(Duration median_latency);
    /// A stalled backend gets one trial request in this time.
    static constexpr Duration trial_period = 1s;

    explicit StallDetector(OnChange on_change) : on_change_(std::move(on_change)) {}

    void configure(bool is_enabled, std::span<HealthState* const> backends, TimePoint now);

    void record_overdue(HealthState& backend, const Outcome& overdue, Precedent precedent,
                        Duration median_latency, TimePoint now);
    void record_finished(HealthState& backend, const Outcome& outcome, TimePoint now);

    void reset(HealthState& backend);
    /// A stall outlasts its ejection, but only as a suspicion, for which there must be new evidence.
    void begin_trial(HealthState& backend, TimePoint now);

    /// Confirms stalls, and returns those that have lasted long enough for an ejection.
    std::vector<HealthState*> advance(TimePoint now);
    bool is_waiting() const { return !stalled_.empty(); }

private:
    bool is_improbable(const Stall& stall) const;
    void set_state(HealthState& backend, Stall::State state);

    OnChange on_change_;
    std::vector<HealthState*> stalled_;
    /// A backend's overdue requests are added when it next finishes one, so that backends that hang
    /// together do not excuse each other.
    RunningTally overdue_;
    TimePoint latest_prompt_began_ = TimePoint::min();
};

/// For operators, of a backend that is stalled.
std::string describe_stall(const Stall& stall, Duration median_latency, TimePoint now);

}  // namespace evenkeel::health
