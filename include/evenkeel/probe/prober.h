#pragma once

#include <memory>
#include <optional>

#include "evenkeel/base/random.h"
#include "evenkeel/probe/probe.h"

namespace evenkeel::probe {

/// Limits probes that come ahead of their interval to 500 a second in all, first come, first served.
class RateLimit {
public:
    /// When the probe may begin, which is no later than `latest`.
    Duration reserve(Duration now, Duration latest);

private:
    Duration next_free_ = Duration::min();
};

/// Probes one backend again and again, never twice at once, on one loop.
class Prober {
public:
    struct Pace {
        bool is_changing = false;  ///< `fast_interval` applies.
        /// Replaces the interval if shorter, as far as the rate limit allows.
        std::optional<Duration> urgent_interval = {};

        bool operator==(const Pace&) const = default;
    };

    Prober(event::Loop& loop, RateLimit& limit, Target target, Duration first_delay,
           Probe::OnOutcome on_outcome);

    /// Applies from the next probe, which comes no later than it would have.
    void retarget(Target target);
    void set_pace(Pace pace);
    /// Drops the probe that is under way, so that the next outcome is of a probe that began after this call.
    /// Do not call from within `on_outcome`.
    void probe_now();

    const Target& target() const { return target_; }

    /// The least time in which `count` more probes could pass.
    Duration soonest(int count, bool will_be_changing) const;

private:
    void on_due();
    void conclude(const Outcome& outcome);
    void plan_next();
    void schedule(Duration at);
    Duration interval(bool is_changing) const;

    event::Loop& loop_;
    RateLimit& limit_;
    Target target_;
    Probe::OnOutcome on_outcome_;
    Random random_ = Random::unpredictable();
    std::unique_ptr<Probe> probe_;
    event::Timer timer_;  ///< Not set while a probe is under way.
    std::optional<Duration> began_at_;
    Duration regular_at_{};  ///< When the interval makes the next probe due.
    Duration next_at_{};
    Pace pace_;
    bool is_asked_for_ = false;
    bool has_reservation_ = false;
};

}  // namespace evenkeel::probe
