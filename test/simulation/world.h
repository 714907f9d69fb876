#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "evenkeel/base/time.h"

/// Simulated backends and traffic, under the real health policy and the real balancer. The same scenario
/// always gives the same report.
namespace evenkeel::simulation {

/// What ails a backend at some moment.
struct Condition {
    double error_share = 0;
    Duration delay{};
    bool refuses = false;

    bool operator==(const Condition&) const = default;
};

struct Scenario {
    std::size_t backends = 3;
    double requests_per_second = 200;
    Duration length = 60s;
    std::uint64_t seed = 1;
    std::string settings = {};  ///< TOML, to follow the upstream's name and backends.

    /// Latency is log-normal, with a 99th percentile of ten times this, and a heavier tail beyond.
    Duration median_latency = 20ms;
    /// Each backend stops about twice a minute, for 20 ms to 2 s.
    bool collector_pauses = false;
    /// This many more requests at once, every 2 s, for a URL that fails everywhere.
    int bad_burst = 0;

    /// What ails all backends alike: background errors, a bad URL, a dependency.
    std::function<Condition(Duration time)> shared = [](Duration) { return Condition(); };
    /// What ails one backend alone.
    std::function<Condition(std::size_t backend, Duration time)> own = [](std::size_t, Duration) {
        return Condition();
    };
};

struct Report {
    std::int64_t requests = 0;
    std::int64_t unserved = 0;  ///< No backend could be chosen.
    std::int64_t harmed = 0;    ///< By a backend's own condition.
    std::int64_t ejections = 0;
    std::int64_t false_ejections = 0;  ///< Of a backend that had no condition of its own.
    std::int64_t harmed_before_ejection = 0;
    std::size_t fewest_healthy = 0;
    std::size_t out_at_the_end = 0;  ///< Down, ejected or still on trial.
    Duration longest_ejection{};
};

Report run(const Scenario& scenario);

}  // namespace evenkeel::simulation
