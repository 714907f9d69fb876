#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>
#include <unordered_map>

#include "evenkeel/notify/event_log.h"
#include "evenkeel/probe/prober.h"
#include "evenkeel/upstream/reporter.h"
#include "evenkeel/upstream/upstream.h"

/// The health thread.
///
///     probes, workers' outcomes, operators' states, the cluster's votes
///       -> Checker (one for each upstream) -> health::HealthPolicy
///       -> upstream::Backend::publish, the log, notify::EventLog, OnChange
///
/// A checker schedules the probes and owns each backend's `health::HealthState`. Other threads see only what
/// it publishes.
namespace evenkeel::checker {

class Checker;
struct CheckedBackend;

/// Called on the health thread after the health of some of an upstream's backends has changed.
using OnChange = std::function<void(const std::string& upstream)>;

/// Routes each input to the checker of its upstream. It lives on the health thread.
class Checkers {
public:
    Checkers(event::Loop& loop, notify::EventLog* events, OnChange on_change);
    ~Checkers();

    /// Backends that stay keep their state and their place in the schedule.
    void apply(const upstream::Upstreams& upstreams);

    void handle(const upstream::Batch& batch);

    /// An operator's state or the cluster's votes have changed for some of the upstream's backends.
    void sync_states(const std::string& upstream);
    void restart_checker(const std::string& upstream);

private:
    event::Loop& loop_;
    notify::EventLog& events_;
    OnChange on_change_;
    probe::RateLimit urgent_probes_;
    std::map<std::string, std::unique_ptr<Checker>> checkers_;
    std::unordered_map<const upstream::Backend*, std::pair<Checker*, CheckedBackend*>> backends_;
};

}  // namespace evenkeel::checker
