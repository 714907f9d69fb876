#pragma once

#include <functional>
#include <memory>
#include <string>

#include "evenkeel/base/random.h"
#include "evenkeel/event/timer.h"
#include "evenkeel/upstream/backend.h"

namespace evenkeel::probe {

class Probe;

struct Outcome {
    bool passed;
    std::string cause;  ///< What the backend did, in an operator's words.
    Duration duration;
};

/// Probes one backend again and again, never twice at once, on one loop.
class Prober {
public:
    using OnOutcome = std::function<void(const Outcome&)>;

    Prober(event::Loop& loop, const upstream::Backend& backend, config::HealthCheck settings,
           Duration first_delay, OnOutcome on_outcome);
    ~Prober();

    /// Applies from the next probe, which comes no later than it would have.
    void reconfigure(const config::HealthCheck& settings);

private:
    friend class Probe;

    void begin_probe();
    void conclude(bool passed, std::string cause);
    void schedule_next();
    void on_timer();

    event::Loop& loop_;
    const upstream::Backend& backend_;
    config::HealthCheck settings_;
    OnOutcome on_outcome_;
    Random random_ = Random::unpredictable();
    std::unique_ptr<Probe> probe_;
    event::Timer timer_;  ///< The deadline while waiting for an outcome, and otherwise the next probe.
    Duration began_at_{};
    Duration next_at_;
    bool awaits_outcome_ = false;
};

}  // namespace evenkeel::probe
