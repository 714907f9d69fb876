#pragma once

#include <span>
#include <vector>

#include "evenkeel/config/upstream.h"
#include "evenkeel/health/health_state.h"

namespace evenkeel::health {

/// Lets only one server have the traffic of an upstream that wants the primary. It is a part of
/// `HealthPolicy`.
///
/// Probes come at different moments, so after any switchover two backends have last said "primary". The new
/// claim therefore waits while both are asked again:
///
///     waiting --the writer fails, is silent or has another role--> accepted, and the writer
///        '------both pass a new probe----------------------------> rival, until the writer is down or not
///        ready
class PrimaryArbiter {
public:
    /// A backend whose `role` or `is_asked_again` has changed.
    struct Change {
        HealthState* backend;
        bool was_up;
        bool has_become_rival;
    };

    /// `backends` are in the order of the config, and must last until the next call.
    void configure(const config::Upstream& settings, std::span<HealthState* const> backends);

    /// Changes only that backend, and leaves the rest to `settle`.
    void record(HealthState& backend, const ProbeResult& probe, TimePoint now) const;
    [[nodiscard]] std::vector<Change> settle(TimePoint now);
    /// Whether `settle` may find a change once some time has passed.
    bool is_waiting() const { return is_waiting_; }

private:
    HealthState* choose_writer(TimePoint now);
    bool gives_way(const HealthState& writer, const HealthState& challenger, TimePoint now);
    template <typename Predicate>
    HealthState* first_claimant(Predicate predicate) const;

    std::span<HealthState* const> backends_;
    config::Role wanted_{};
    Duration patience_{};  ///< With a writer that has been asked again.
    bool is_exclusive_ = false;
    bool is_waiting_ = false;
};

}  // namespace evenkeel::health
