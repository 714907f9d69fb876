#include "evenkeel/health/history.h"

namespace evenkeel::health {

void History::add(WallTime time, Duration latency, std::optional<std::string> error, std::size_t limit) {
    if (error && (!last_error_ || *last_error_ != *error))
        last_error_ = std::make_shared<std::string>(*error);
    entries_.push_back({time, latency, error ? last_error_ : nullptr});
    trim(limit);
}

void History::trim(std::size_t limit) {
    while (entries_.size() > limit) entries_.pop_front();
}

History::Summary History::summary() const {
    Summary summary{.total = entries_.size()};
    for (const Entry& entry : entries_) {
        if (!entry.error) ++summary.passed;
        summary.total_latency += entry.latency;
        summary.latest = entry.time;
    }
    return summary;
}

}  // namespace evenkeel::health
