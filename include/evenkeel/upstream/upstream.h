#pragma once

#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "evenkeel/balance/ring.h"
#include "evenkeel/config/backend.h"
#include "evenkeel/config/upstream.h"
#include "evenkeel/upstream/overrides.h"
#include "evenkeel/upstream/retry_budget.h"

namespace evenkeel::config {
struct Config;
}

namespace evenkeel::discovery {
class Resolver;
}

namespace evenkeel::upstream {

/// What all threads share of an upstream, across reloads.
struct UpstreamState {
    /// The head of one worker's `Queue`.
    struct Place {
        std::atomic<TimePoint> waiting_since{TimePoint::max()};
        std::atomic<TimePoint> lapses_at{};
    };

    explicit UpstreamState(std::size_t workers) : places(workers), retries(workers) {}

    std::atomic<int> queued = 0;
    stats::PerWorker<Place> places;
    stats::PerWorker<stats::Counter> retries;
    stats::Histogram probe_durations;
    TokenBucket retry_allowance{
        10};  ///< Beyond the workers' budgets, so that a quiet upstream can retry at all.
    /// The health thread is waiting for outcomes, to confirm an ejection or drop it.
    std::atomic<bool> is_confirming = false;
    /// Where backends need current verdicts, the health thread keeps moving this on. If it passes, that
    /// thread or the whole process has stood still, and no verdict is current.
    std::atomic<TimePoint> verdicts_expire_at{TimePoint::max()};
};

/// A backend, with the settings that one reload gave it.
struct Entry {
    config::Backend settings;
    std::shared_ptr<Backend> backend;
    bool shares_its_name = false;

    /// A name with several addresses is several backends, each known by its address.
    const std::string& id() const { return shares_its_name ? backend->address_id : backend->name_id; }

    bool operator==(const Entry&) const = default;
};

/// An upstream as one reload left it. It never changes; the next reload makes another.
struct Upstream {
    config::Upstream settings;
    std::vector<Entry> entries;
    std::set<std::string> names;          ///< Of the configured backends that are looked up.
    std::vector<std::string> unresolved;  ///< Configured backends that have no address yet.
    std::vector<std::string> routes;      ///< What sends traffic here.
    bool takes_connections = false;       ///< Some of that is not UDP.
    bool shares_cookie = false;           ///< Another upstream has the same `sticky_cookie`.
    balance::Ring ring;                   ///< Of the entries, under `hash`.
    std::shared_ptr<UpstreamState> state;
    std::shared_ptr<const tls::ClientContext> tls_context;  ///< If traffic or probes need one.

    bool uses_tls(const config::Backend& backend) const;
    tls::Target tls_target(const config::Backend& backend) const;
    std::string url_of(const Entry& entry) const;
};

using Upstreams = std::vector<std::shared_ptr<const Upstream>>;

/// What to send as Host when nobody has named one.
std::string default_host(const config::Backend& backend, bool uses_tls, std::uint16_t port);

/// The backends' hosts that are names, and their services.
std::set<std::string> host_names(const config::Config& config);

/// Of every name and every address.
std::set<std::string> ids_in(const Upstreams& upstreams);

/// The config's upstreams. Backends and figures that `previous` has too are carried over, and an upstream
/// that has not changed at all is the same object, which other threads then have no work with.
Upstreams assemble(const config::Config& config, const Overrides& overrides, const Upstreams& previous,
                   const discovery::Resolver& resolver, std::size_t workers);

}  // namespace evenkeel::upstream
