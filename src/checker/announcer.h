#pragma once

#include <unordered_set>

#include "checked_backend.h"
#include "evenkeel/base/log.h"
#include "evenkeel/base/token_bucket.h"
#include "evenkeel/health/health_policy.h"
#include "evenkeel/notify/event_log.h"

namespace evenkeel::checker {

/// Tells operators of the changes to one upstream's backends, as log lines and events.
class Announcer {
public:
    explicit Announcer(notify::EventLog& events) : events_(events) {}

    /// Call it when the backends have changed. `upstream` must last until the next call.
    void update(const upstream::Upstream& upstream);

    void announce_health(const CheckedBackend& checked, const health::Transition& transition,
                         bool was_healthy);
    void announce_rival(const CheckedBackend& checked, const health::Transition& transition);
    /// The state that the backend asks for has changed.
    void announce_advice(const CheckedBackend& checked);
    /// Shares can change all the time, so these two keep to a rate. A lasting change is only put off.
    void announce_impairment(CheckedBackend& checked, TimePoint now);
    void announce_passed_stall(CheckedBackend& checked, const health::Transition& transition, TimePoint now);

    /// Call it often while `is_waiting`. Returns whether it has announced anything.
    bool catch_up(TimePoint now);
    bool is_waiting() const { return !put_off_.empty(); }

private:
    bool allows(TimePoint& next_for_backend, TimePoint now);
    void announce_share(const CheckedBackend& checked, log::Level level, std::string text);
    notify::Event event_for(const CheckedBackend& checked, std::string text) const;

    notify::EventLog& events_;
    const upstream::Upstream* upstream_ = nullptr;
    std::unordered_set<CheckedBackend*> put_off_;
    TokenBucket rate_{30, 10s};
};

}  // namespace evenkeel::checker
