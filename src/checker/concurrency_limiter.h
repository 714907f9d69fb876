#pragma once

#include <memory>
#include <string>

#include "evenkeel/event/timer.h"
#include "evenkeel/health/concurrency_limit.h"
#include "evenkeel/upstream/upstream.h"

namespace evenkeel::checker {

/// Feeds one upstream's `health::ConcurrencyLimit`, and publishes the limit to the workers.
class ConcurrencyLimiter {
public:
    ConcurrencyLimiter(event::Loop& loop, std::string upstream,
                       std::shared_ptr<upstream::UpstreamState> state);
    ~ConcurrencyLimiter() { state_->concurrency_limit = upstream::UpstreamState::unlimited; }

    void record(const health::Outcome& outcome);

private:
    void advance();
    void announce(std::uint64_t refused);

    event::Loop& loop_;
    std::string upstream_;
    std::shared_ptr<upstream::UpstreamState> state_;
    health::ConcurrencyLimit limit_;
    event::Timer timer_;
    std::uint64_t refused_before_;  ///< As of the last line that said that the limit was lifted.
    bool is_announced_ = false;
    TimePoint next_announcement_;
};

}  // namespace evenkeel::checker
