#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>

#include "evenkeel/event/loop.h"
#include "evenkeel/upstream/backend.h"

namespace evenkeel::monitor {

class Checker;

/// Called on the health thread after the health of some of an upstream's backends has changed.
using OnChange = std::function<void(const std::string& upstream)>;

/// Decides which backends are healthy. It lives on the health thread, with a checker for each upstream.
class Monitor {
public:
    Monitor(event::Loop& loop, OnChange on_change);
    ~Monitor();

    /// Backends that stay keep their state and their place in the schedule.
    void apply(const upstream::Upstreams& upstreams);

    /// A worker saw the backend reach `fail_threshold` failures in a row.
    void report_streak(upstream::Backend& backend, health::Failure failure, const std::string& cause);

private:
    event::Loop& loop_;
    OnChange on_change_;
    std::map<std::string, std::unique_ptr<Checker>> checkers_;
};

}  // namespace evenkeel::monitor
