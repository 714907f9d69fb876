#pragma once

#include <deque>
#include <map>
#include <memory>
#include <string>

#include "evenkeel/proxy/worker.h"

namespace evenkeel::admin {

/// The last minutes of each upstream's traffic, so that the dashboard has something to plot when it is
/// opened. It lives on the main thread.
class Trends {
public:
    static constexpr Duration period = 2s;
    static constexpr std::size_t kept = 90;

    /// HTTP traffic as clients saw it. For TCP and UDP, attempts on backends, without durations.
    struct Sample {
        std::uint64_t requests = 0;
        std::uint64_t errors = 0;
        Duration duration{};
    };

    Trends(event::Loop& loop, const std::shared_ptr<const proxy::Snapshot>& snapshot);

    /// Oldest first.
    std::deque<Sample> of(const std::string& upstream) const;

private:
    struct Series {
        Sample total;
        std::deque<Sample> samples;
    };

    void take_samples();

    const std::shared_ptr<const proxy::Snapshot>& snapshot_;
    std::map<std::string, Series> series_;
    event::Timer timer_;
};

}  // namespace evenkeel::admin
