#pragma once

#include <array>
#include <atomic>
#include <memory>
#include <string>
#include <vector>

#include "evenkeel/base/address.h"
#include "evenkeel/config/config.h"
#include "evenkeel/health/failure.h"
#include "evenkeel/stats/counters.h"

namespace evenkeel::upstream {

using FailureCounters = std::array<stats::Counter, health::failure_names.size()>;

/// One address of an upstream. All threads share it, and it lasts across reloads while it is configured.
struct Backend {
    struct Traffic {
        stats::StatusCounters requests;
        FailureCounters failures;
    };

    Backend(std::string upstream_name, config::Backend configured, const SocketAddress& resolved,
            std::size_t workers)
        : upstream(std::move(upstream_name)),
          settings(std::move(configured)),
          address(resolved),
          traffic(workers) {}

    /// What to send as Host when nobody has named one.
    const std::string& default_host() const { return default_host_; }

    const std::string upstream;
    const config::Backend settings;
    const SocketAddress address;

    // Written by the health thread.
    std::atomic<bool> is_up = true;
    std::atomic<bool> is_ejected = false;
    stats::Counter probes_passed;
    stats::Counter probes_failed;
    FailureCounters ejections;

    bool is_healthy() const { return is_up && !is_ejected; }

    // Written by workers.
    stats::PerWorker<Traffic> traffic;
    std::atomic<int> failures_in_a_row = 0;
    /// A report of its failures is on the way to the health thread, which needs no second one.
    std::atomic<bool> is_reported = false;
    /// Every worker writes this for every request, so it has a cache line to itself.
    alignas(64) std::atomic<int> in_flight = 0;

private:
    alignas(64) const std::string default_host_ = !settings.unix_path.empty() ? "localhost"
                                                  : settings.address.port == 80
                                                      ? settings.address.url_host()
                                                      : settings.address.to_string();
};

/// An upstream's figures, which last across reloads.
struct UpstreamStats {
    explicit UpstreamStats(std::size_t workers) : retries(workers) {}

    stats::PerWorker<stats::Counter> retries;
    stats::Histogram probe_durations;
};

/// An upstream as one reload left it. It never changes; the next reload makes another.
struct Upstream {
    config::Upstream settings;
    std::vector<std::shared_ptr<Backend>> backends;
    std::vector<std::string> unresolved;  ///< Configured backends that have no address yet.
    std::shared_ptr<UpstreamStats> stats;
};

using Upstreams = std::vector<std::shared_ptr<const Upstream>>;

}  // namespace evenkeel::upstream
