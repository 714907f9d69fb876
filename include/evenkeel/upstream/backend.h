#pragma once

#include <array>
#include <atomic>
#include <functional>
#include <optional>
#include <string>
#include <tuple>

#include "evenkeel/base/address.h"
#include "evenkeel/base/guarded.h"
#include "evenkeel/base/token_bucket.h"
#include "evenkeel/config/upstream.h"
#include "evenkeel/health/health_status.h"
#include "evenkeel/health/history.h"
#include "evenkeel/stats/counters.h"

namespace evenkeel::health {
struct HealthState;
}

namespace evenkeel::upstream {

using FailureCounters = std::array<stats::Counter, health::failure_names.size()>;

enum class OperatorState : std::uint8_t { ready, draining, disabled };
inline constexpr std::array<std::string_view, 3> state_names{"ready", "draining", "disabled"};

inline std::string_view name_of(OperatorState state) {
    return state_names.at(static_cast<std::size_t>(state));
}
inline OperatorState state_asked_for(const health::Advice& advice) {
    return static_cast<OperatorState>(advice.state());
}
std::optional<OperatorState> state_named(std::string_view name);

/// Lets a half-open backend have one request at a time, across all workers.
class TrialSlot {
public:
    /// The time at which the claim expires, which also identifies the claim.
    using Claim = TimePoint;

    bool is_free(TimePoint now) const { return now >= claim_.load(std::memory_order_relaxed); }

    std::optional<Claim> claim(TimePoint now) {
        Claim current = claim_.load(std::memory_order_relaxed);
        if (now < current || !claim_.compare_exchange_strong(current, now + 5s)) return std::nullopt;
        return now + 5s;
    }

    void release(Claim claim) { claim_.compare_exchange_strong(claim, Claim()); }

private:
    std::atomic<Claim> claim_{};
};

/// A backend's status and recent probes, for operators to read and for the next process to inherit.
struct HealthRecord : health::HealthStatus {
    WallTime since = WallClock::now();   ///< When its health, impairment or own request last changed.
    std::optional<WallTime> returns_at;  ///< The earliest time at which an unhealthy backend can be back.
    health::History history;

    /// Drops the parts that `settings` turn off. `is_current` says that probes have run until just now.
    void adapt_to(const config::Upstream& settings, bool is_current);

    /// Why the backend is out of service, on trial, degraded or stalled. Otherwise empty.
    std::string reason(OperatorState state = OperatorState::ready) const;
};

/// Upstream, name and address, which identify a backend from one process to the next.
using BackendKey = std::tuple<std::string_view, std::string_view, std::string_view>;

/// What is kept of a backend that may come back: in the next process, or in a later answer of its source.
struct SavedBackend {
    std::string upstream;
    std::string name;
    std::string address;
    HealthRecord health;
    std::string target = {};  ///< Empty unless it has been given a name.

    BackendKey key() const { return {upstream, name, address}; }
};

/// Whether requests that have no other backend wait for a probe of a backend with this status.
bool awaits_verdict(const health::HealthStatus& status, const config::Upstream& settings);

/// One address of an upstream. All threads share it, and it lasts across reloads while its source lists it.
struct Backend {
    /// How long requests wait for an awaited verdict before they go to another backend.
    static constexpr Duration first_probe_grace = 1s;

    struct Traffic {
        stats::StatusCounters requests;
        FailureCounters failures;
        stats::Counter timed_responses;  ///< From the end of the request to the head of the response.
        stats::Counter response_microseconds;
    };

    Backend(const config::Upstream& settings, const config::Backend& configured,
            const SocketAddress& resolved, std::size_t workers);

    BackendKey key() const { return {upstream, name, address_text}; }
    SavedBackend save() const {
        return {upstream, name, address_text, record.with(std::identity()), is_named() ? target : ""};
    }
    bool is_named() const { return name != target; }

    /// Sets the first status. Call it before any other thread knows of the backend.
    void start_from(HealthRecord inherited, const config::Upstream& settings);

    /// Copies the health thread's `next` into `record` and the atomics. Returns whether workers must update
    /// their pools.
    bool publish(const health::HealthState& next, bool is_verdict_awaited, std::optional<WallTime> returns_at,
                 TimePoint now);

    bool is_healthy() const { return is_up && circuit != health::Circuit::State::open; }
    bool is_available() const { return is_healthy() && !awaits_verdict; }
    /// The operator's, or else the one that the backend has asked for.
    OperatorState effective_state() const {
        const OperatorState set = state;
        return set != OperatorState::ready ? set : asked_state.load();
    }
    bool is_ready() const { return effective_state() == OperatorState::ready; }
    bool is_eligible() const { return is_available() && is_ready(); }
    /// Whether this worker may send the trial request that a stalled backend is due.
    [[nodiscard]] bool claim_stall_trial(TimePoint now);
    /// `slot` is that of the calling thread in `traffic`. Returns the failures in a row.
    int count_failure(health::Failure failure, std::size_t slot);
    std::uint64_t total_requests() const {
        return traffic.sum([](const Traffic& slot) { return slot.requests.total(); });
    }
    std::uint64_t total_failures() const {
        return traffic.sum([](const Traffic& slot) { return stats::total_of(slot.failures); });
    }
    std::uint64_t timed_responses() const {
        return traffic.sum([](const Traffic& slot) { return slot.timed_responses.value(); });
    }
    Duration response_time() const {
        return std::chrono::microseconds(
            traffic.sum([](const Traffic& slot) { return slot.response_microseconds.value(); }));
    }

    const std::string upstream;
    const std::string name;    ///< The one that it has been given, or else `target`.
    const std::string target;  ///< Its address as configured.
    const SocketAddress address;
    const std::string address_text;
    const std::string name_id;  ///< "UPSTREAM@" and the name, which all addresses of that name share.
    const std::string address_id;
    const std::uint64_t unnamed_identity;

    // Written by the main thread.
    /// The same on every node, for hashing and cookies. It goes by a given name alone while that name has one
    /// address.
    std::atomic<std::uint64_t> identity = unnamed_identity;
    std::atomic<OperatorState> state = OperatorState::ready;
    std::atomic<WallTime> state_since{};
    std::atomic<health::Votes> votes{};
    std::atomic<std::uint32_t> enables = 0;  ///< Counts `enable` commands. Each asks for a new probe.

    // Derived from the health status, so that workers need no lock. Set by `start_from` and `publish`.
    std::atomic<health::ProbeVerdict::State> verdict{};  ///< Of our own probes.
    std::atomic<bool> is_up = true;                      ///< With the cluster's votes counted.
    std::atomic<health::Circuit::State> circuit = health::Circuit::State::closed;
    std::atomic<health::Failure> ejected_for{};
    std::atomic<bool> is_barred = false;  ///< For its role. It gets nothing, and its connections are closed.
    std::atomic<bool> is_rival = false;
    std::atomic<bool> is_in_use = false;
    std::atomic<OperatorState> asked_state = OperatorState::ready;
    std::atomic<double> weight_scale = 1;
    std::atomic<int> asked_max_connections = 0;
    /// Counts the changes of `role`, `advice` and `is_in_use` that a restart must know of, weights apart.
    std::atomic<std::uint32_t> standing_changes = 0;
    /// It is stalled, or an ejection is pending. Requests that are not tied to it go to its peers meanwhile.
    std::atomic<bool> is_paused = false;
    std::atomic<bool> is_stalled = false;
    std::atomic<double> share = 1;
    /// These two leave out what is only suspected.
    std::atomic<health::Impairment::Kind> impairment{};
    std::atomic<double> shown_share = 1;
    std::atomic<double> score = 1;
    /// Under `initial_state = "checking"`, there is no current verdict. An `enable` sets this as well.
    std::atomic<bool> awaits_verdict = false;

    // Written by the health thread. An `enable` sets the first two as well.
    std::atomic<TimePoint> first_probe_expected_until{};
    std::atomic<TimePoint> joined_at{
        TimePoint::min()};  ///< When the backend was added or returned, for `slow_start`.
    std::atomic<std::uint32_t> enables_seen = 0;
    std::atomic<bool> is_hung = false;  ///< The backend is down, and its latest probe timed out.
    stats::Counter probes_passed;
    stats::Counter probes_failed;
    FailureCounters ejections;
    Guarded<HealthRecord> record;

    // Written by workers.
    stats::PerWorker<Traffic> traffic;  ///< The last slot is the health thread's.
    TrialSlot trial_slot;
    std::atomic<TimePoint> next_stall_trial{};  ///< `publish` sets the first.
    /// For connections that are opened only because an idle one might be closing. Each holds a port for a
    /// minute.
    TokenBucket precautionary_connections{100};
    /// When the backend last refused a connection, or closed one of its own accord.
    std::atomic<TimePoint> last_sign_of_stopping{};
    std::atomic<int> failures_in_a_row = 0;
    std::atomic<int> pools = 0;  ///< The workers that may still choose it.
    std::atomic<bool> last_connect_failed = false;
    /// Every worker writes this for every request, so it has a cache line to itself.
    alignas(64) std::atomic<int> in_flight = 0;

private:
    void set_atomics(const health::HealthStatus& status, bool is_avoided, bool is_verdict_awaited);
};

}  // namespace evenkeel::upstream
