#pragma once

#include <memory>

#include "evenkeel/base/random.h"
#include "evenkeel/probe/probe.h"

namespace evenkeel::probe {

/// Probes one backend again and again, never twice at once, on one loop.
class Prober {
public:
    Prober(event::Loop& loop, Target target, Duration first_delay, Probe::OnOutcome on_outcome);

    /// Applies from the next probe, which comes no later than it would have.
    void retarget(Target target);

    /// Switches between `fast_interval` and `interval`. Call it from `on_outcome`.
    void hurry(bool is_hurried);

    const Target& target() const { return target_; }

    /// The least time in which `count` more probes could pass.
    Duration soonest(int count, bool will_hurry) const;

private:
    void begin_probe();
    void conclude(const Outcome& outcome);
    void schedule(Duration at);
    Duration interval(bool is_hurried) const;

    event::Loop& loop_;
    Target target_;
    Probe::OnOutcome on_outcome_;
    Random random_ = Random::unpredictable();
    std::unique_ptr<Probe> probe_;
    event::Timer timer_;  ///< Not set while a probe is under way.
    Duration began_at_{};
    Duration next_at_{};
    bool is_hurried_ = false;
};

}  // namespace evenkeel::probe
