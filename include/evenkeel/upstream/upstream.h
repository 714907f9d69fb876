#pragma once

#include <limits>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "evenkeel/balance/algorithm.h"
#include "evenkeel/config/backend.h"
#include "evenkeel/config/upstream.h"
#include "evenkeel/upstream/overrides.h"
#include "evenkeel/upstream/retry_budget.h"

namespace evenkeel::config {
struct Config;
}

namespace evenkeel::discovery {
class Source;
}

namespace evenkeel::upstream {

/// What all threads share of an upstream, across reloads.
struct UpstreamState {
    /// The head of one worker's `Queue`.
    struct QueueHead {
        std::atomic<TimePoint> waiting_since{TimePoint::max()};
        std::atomic<TimePoint> lapses_at{};
    };

    struct Counts {
        stats::Counter retries;
        stats::Counter hedges;
        stats::Counter hedges_won;
        stats::Counter refusals;  ///< For being over the concurrency limit.
    };

    static constexpr int unlimited = std::numeric_limits<int>::max();

    explicit UpstreamState(std::size_t workers) : queue_heads(workers), counts(workers) {}

    std::uint64_t total(stats::Counter Counts::* counter) const {
        return counts.sum([=](const Counts& slot) { return (slot.*counter).value(); });
    }

    std::atomic<int> queued = 0;
    stats::PerWorker<QueueHead> queue_heads;
    stats::PerWorker<Counts> counts;
    stats::Histogram probe_durations;
    // Beyond the workers' budgets, so that a quiet upstream can retry and hedge at all.
    TokenBucket retry_allowance{10};
    TokenBucket hedge_allowance{3, 1min};
    /// The health thread is waiting for outcomes, to confirm an ejection or drop it.
    std::atomic<bool> is_confirming = false;
    /// Where backends need current verdicts, the health thread keeps moving this on. If it passes, that
    /// thread or the whole process has stood still, and no verdict is current.
    std::atomic<TimePoint> verdicts_expire_at{TimePoint::max()};
    /// Under `failback = "all"`, workers close the stand-ins' connections whenever this has gone up.
    std::atomic<std::uint32_t> failbacks = 0;
    /// Workers report a request that has waited this long for its backend. Set by the health thread.
    std::atomic<Duration> overdue_after{100ms};

    // Under `concurrency = "adaptive"`.
    std::atomic<int> concurrency_limit = unlimited;  ///< Set by the health thread.
    /// Requests that await a backend's answer. Every worker writes this, so it has a cache line to itself.
    alignas(64) std::atomic<int> outstanding = 0;
};

/// A backend, with the settings that one reload gave it.
struct Entry {
    config::Backend settings;  ///< The address is a host and port or a socket's path, never an SRV name.
    std::shared_ptr<Backend> backend;
    std::optional<std::string> trusted_name = {};  ///< See `discovery::Endpoint`.
    bool shares_its_name = false;
    bool has_operators_weight = false;

    /// A name with several addresses is several backends, each known by its address.
    const std::string& id() const { return shares_its_name ? backend->address_id : backend->name_id; }

    bool operator==(const Entry&) const = default;
};

/// A discovered target, some or all of whose addresses may not be used.
struct Refusal {
    std::string name;
    std::string reason;

    bool operator==(const Refusal&) const = default;
};

/// An immutable snapshot of an upstream. A reload or a change of addresses makes a new snapshot.
struct Upstream {
    config::Upstream settings;  ///< Its `backends` include those that were discovered.
    std::vector<Entry> entries;
    /// By name, the targets whose addresses can change although they stay listed.
    std::map<std::string, std::string> dynamic_targets;
    std::vector<Refusal> refused;
    std::vector<std::string> unresolved;  ///< Targets that have no address yet.
    std::vector<std::string> routes;      ///< The listeners that send traffic here.
    bool takes_connections = false;       ///< Not all of those listeners are UDP.
    bool shares_cookie = false;           ///< Another upstream has the same `sticky_cookie`.
    balance::Algorithm algorithm;         ///< It numbers the backends as `entries` does.
    std::shared_ptr<UpstreamState> state;
    std::shared_ptr<const tls::ClientContext> tls_context;        ///< If traffic or probes need one.
    std::shared_ptr<const tls::ClientContext> probe_tls_context;  ///< If probes have a `ca` of their own.

    /// Whether the backend's target is listed still, so that only DNS can have taken its address away.
    bool follows_dns_for(const Backend& backend) const;
    bool uses_tls(const config::Backend& backend) const;
    tls::Target tls_target(const Entry& entry) const;
    std::string url_of(const Entry& entry) const;
};

using Upstreams = std::vector<std::shared_ptr<const Upstream>>;

/// The Host header to send when neither the request nor the config gives one.
std::string default_host(const config::Backend& backend, bool uses_tls, std::uint16_t port);

/// Every ID that an operator can use: UPSTREAM@NAME and UPSTREAM@ADDRESS.
std::set<std::string> ids_in(const Upstreams& upstreams);

/// Builds the config's upstreams from the targets of `source`. Backends and counters that `previous` also has
/// are carried over. An unchanged upstream stays the same object, so that other threads can skip it.
Upstreams assemble(const config::Config& config, const Overrides& overrides, const Upstreams& previous,
                   const discovery::Source& source, std::size_t workers);

}  // namespace evenkeel::upstream
