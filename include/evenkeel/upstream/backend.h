#pragma once

#include <array>
#include <atomic>
#include <optional>
#include <string>

#include "evenkeel/base/address.h"
#include "evenkeel/base/guarded.h"
#include "evenkeel/base/token_bucket.h"
#include "evenkeel/config/upstream.h"
#include "evenkeel/health/circuit.h"
#include "evenkeel/health/history.h"
#include "evenkeel/health/probe_verdict.h"
#include "evenkeel/health/votes.h"
#include "evenkeel/stats/counters.h"

namespace evenkeel::upstream {

using FailureCounters = std::array<stats::Counter, health::failure_names.size()>;

enum class OperatorState : std::uint8_t { ready, draining, disabled };
inline constexpr std::array<std::string_view, 3> state_names{"ready", "draining", "disabled"};

inline std::string_view name_of(OperatorState state) {
    return state_names.at(static_cast<std::size_t>(state));
}
std::optional<OperatorState> state_named(std::string_view name);

/// Lets a half-open backend have one request at a time, across all workers.
class TrialSlot {
public:
    /// When the claim lapses, which also tells it from any other.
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

/// A backend's health in full, for operators to read and for the next process to inherit.
struct HealthRecord {
    health::ProbeVerdict probes;
    health::Circuit circuit;
    health::Votes votes;
    std::string why_down;
    std::string why_ejected;
    WallTime since = WallClock::now();
    std::optional<WallTime> returns_at;
    health::History history;

    bool is_up() const { return votes.carry(probes.is_up()); }

    /// Drops what `settings` have no use for. Unless it `is_current`, probes have not been keeping it so.
    void adapt_to(const config::Upstream& settings, bool is_current);

    /// Why it is out, or on trial. Otherwise empty.
    std::string reason(OperatorState state = OperatorState::ready) const;
};

/// Whether requests that have no other backend wait for this one's probes.
bool awaits_verdict(const health::ProbeVerdict& probes, health::Votes votes,
                    const config::Upstream& settings);

/// One address of an upstream. All threads share it, and it lasts across reloads while it is configured.
struct Backend {
    /// For so long after its verdict is first awaited, requests would rather wait for it than go elsewhere.
    static constexpr Duration first_probe_grace = 1s;

    struct Traffic {
        stats::StatusCounters requests;
        FailureCounters failures;
    };

    Backend(const config::Upstream& settings, std::string configured_name, const SocketAddress& resolved,
            std::size_t workers);

    /// Before any other thread knows of it.
    void start_from(HealthRecord inherited, const config::Upstream& settings);

    bool is_healthy() const { return is_up && circuit != health::Circuit::State::open; }
    bool is_available() const { return is_healthy() && !awaits_verdict; }
    bool is_eligible() const { return is_available() && state == OperatorState::ready; }
    /// `slot` is that of the calling thread in `traffic`. Returns the failures in a row.
    int count_failure(health::Failure failure, std::size_t slot);
    std::uint64_t total_requests() const {
        return traffic.sum([](const Traffic& slot) { return slot.requests.total(); });
    }
    std::uint64_t total_failures() const {
        return traffic.sum([](const Traffic& slot) { return stats::total_of(slot.failures); });
    }

    const std::string upstream;
    const std::string name;  ///< As configured.
    const SocketAddress address;
    const std::string address_text;
    const std::string name_id;  ///< "UPSTREAM@" and the name, which all addresses of that name share.
    const std::string address_id;
    const std::uint64_t identity;  ///< The same on every node, for hashing and cookies.

    // Written by the main thread.
    std::atomic<OperatorState> state = OperatorState::ready;
    std::atomic<WallTime> state_since{};
    std::atomic<health::Votes> votes{};
    std::atomic<std::uint32_t> enables = 0;  ///< Each asks for a new probe.

    // Written by the health thread.
    std::atomic<health::ProbeVerdict::State> verdict{};  ///< Of our own probes.
    std::atomic<bool> is_up = true;                      ///< With the cluster's votes counted.
    std::atomic<health::Circuit::State> circuit = health::Circuit::State::closed;
    std::atomic<health::Failure> ejected_for{};
    /// Under `initial_state = "checking"`, it lacks a current verdict. An `enable` sets these two as well.
    std::atomic<bool> awaits_verdict = false;
    std::atomic<TimePoint> first_probe_expected_until{};
    std::atomic<std::uint32_t> enables_seen = 0;
    std::atomic<bool> is_paused = false;  ///< An ejection is under review.
    std::atomic<bool> is_hung = false;    ///< It is down, and its latest probe timed out.
    std::atomic<double> score = 1;
    std::atomic<TimePoint> joined_at{TimePoint::min()};  ///< When it was added, or returned.
    stats::Counter probes_passed;
    stats::Counter probes_failed;
    FailureCounters ejections;
    Guarded<HealthRecord> record;

    // Written by workers.
    stats::PerWorker<Traffic> traffic;  ///< The last slot is the health thread's.
    TrialSlot trial_slot;
    /// For connections that are opened only because an idle one might be closing. Each holds a port for a
    /// minute.
    TokenBucket precautionary_connections{100};
    /// When it last refused a connection, or ended one of its own accord.
    std::atomic<TimePoint> last_sign_of_stopping{};
    std::atomic<int> failures_in_a_row = 0;
    std::atomic<bool> last_connect_failed = false;
    /// Every worker writes this for every request, so it has a cache line to itself.
    alignas(64) std::atomic<int> in_flight = 0;
};

}  // namespace evenkeel::upstream
