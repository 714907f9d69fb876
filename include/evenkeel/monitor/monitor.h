#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>
#include <unordered_map>

#include "evenkeel/monitor/events.h"
#include "evenkeel/probe/prober.h"
#include "evenkeel/upstream/reporter.h"
#include "evenkeel/upstream/upstream.h"

namespace evenkeel::monitor {

class Checker;
struct Patient;

/// Called on the health thread after the health of some of an upstream's backends has changed.
using OnChange = std::function<void(const std::string& upstream)>;

/// Decides which backends are healthy. It lives on the health thread, with a checker for each upstream.
class Monitor {
public:
    Monitor(event::Loop& loop, Events* events, OnChange on_change);
    ~Monitor();

    /// Backends that stay keep their state and their place in the schedule.
    void apply(const upstream::Upstreams& upstreams);

    void take_in(const upstream::Batch& batch);

    /// Operators or the cluster have said something new of some of its backends.
    void review(const std::string& upstream);
    void restart_checker(const std::string& upstream);

private:
    event::Loop& loop_;
    Events& events_;
    OnChange on_change_;
    probe::RateLimit urgent_probes_;
    std::map<std::string, std::unique_ptr<Checker>> checkers_;
    std::unordered_map<const upstream::Backend*, std::pair<Checker*, Patient*>> patients_;
};

}  // namespace evenkeel::monitor
