#pragma once

#include <cstddef>
#include <deque>
#include <memory>
#include <optional>
#include <string>

#include "evenkeel/base/time.h"

namespace evenkeel::health {

/// A backend's latest probes, oldest first.
class History {
public:
    struct Entry {
        WallTime time;
        Duration latency;
        /// Null if the probe passed. Shared, since a backend tends to fail the same way again.
        std::shared_ptr<const std::string> error;
    };

    struct Summary {
        std::size_t total = 0;
        std::size_t passed = 0;
        Duration total_latency{};
        WallTime latest = {};
    };

    void add(WallTime time, Duration latency, std::optional<std::string> error, std::size_t limit);
    void trim(std::size_t limit);

    const std::deque<Entry>& entries() const { return entries_; }
    Summary summary() const;

private:
    std::deque<Entry> entries_;
    std::shared_ptr<const std::string> last_error_;
};

}  // namespace evenkeel::health
