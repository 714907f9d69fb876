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
    double rejection_share = 0;
    bool is_quick_to_fail = false;  ///< Errors and rejections take a fortieth of the median, and no worker.
    double slowdown = 1;
    bool hangs = false;
    Duration stopped_until{};

    bool operator==(const Condition&) const = default;
};

struct Scenario {
    std::size_t backends = 3;
    double requests_per_second = 200;
    Duration length = 60s;
    std::uint64_t seed = 1;
    std::string settings = {};  ///< TOML, to follow the upstream's name and backends.

    /// Service times are log-normal. At a sigma of 1, they also have a heavier tail beyond the 99th
    /// percentile.
    Duration median_latency = 20ms;
    double sigma = 1;
    /// Requests queue for a backend's workers. 0 is no limit.
    std::function<std::size_t(std::size_t backend)> workers = [](std::size_t) { return 0; };
    /// This part of all requests waits `report_time` without a worker, and is never late.
    double report_share = 0;
    Duration report_time = 1s;
    /// From `measured_from` on, requests count as late if they fail or take longer than this.
    Duration late_after = Duration::max();
    Duration measured_from{};
    /// Each backend stops about twice a minute, for 20 ms to 2 s.
    bool collector_pauses = false;
    /// This many more requests at once, every 2 s, for a URL that fails everywhere.
    int bad_burst = 0;
    /// Every 2 s, one client asks for this many missing URLs, one after another.
    int scanner_burst = 0;
    /// Every request with a multiple of this number is for a missing URL. One worker has them all.
    int missing_every = 0;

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

    // From `measured_from` on.
    std::int64_t late = 0;
    std::vector<std::int64_t> served;  ///< By each backend.
    double lost_share = 0;         ///< Of the mean backend, to lowered shares and stalls, suspected ones too.
    std::int64_t impairments = 0;  ///< Those that are announced.
    std::vector<double> first_share;  ///< The first backend's share, each second.
};

/// Calls `visit` with every pool size at every rate, under both algorithms.
void for_each_pool(const std::function<void(Scenario)>& visit);
/// From `EVENKEEL_SEED`.
std::uint64_t first_seed();

inline Duration time_for(double requests, const Scenario& scenario) {
    return scaled(1s, requests / scenario.requests_per_second);
}

inline auto steadily(Condition condition) {
    return [=](Duration) { return condition; };
}

/// The first `count` backends have `condition` for a while.
inline auto sickness(Condition condition, Duration from, Duration until = Duration::max(),
                     std::size_t count = 1) {
    return [=](std::size_t backend, Duration time) {
        return backend < count && time >= from && time < until ? condition : Condition();
    };
}

Report run(const Scenario& scenario);

}  // namespace evenkeel::simulation
