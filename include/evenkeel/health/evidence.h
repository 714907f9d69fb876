#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <optional>

#include "evenkeel/base/time.h"
#include "evenkeel/health/tally.h"

/// Statistics of a backend's live traffic. They are kept twice: once with failed requests as the "bad" ones,
/// and once with slow requests.
namespace evenkeel::health {

/// The share of bad requests in the long run, and among recent requests, which shows a burst sooner. The
/// baselines of several backends can be added.
struct Baseline {
    Tally long_run;
    Tally recent;

    /// The rate that an outlier is measured against. It is high while there are few requests.
    double expected_rate() const;

    Baseline operator+(const Baseline& other) const {
        return {long_run + other.long_run, recent + other.recent};
    }
    Baseline operator-(const Baseline& other) const {
        return {long_run - other.long_run, recent - other.recent};
    }
};

/// A sliding window over which of a backend's requests were bad.
class RequestWindow {
public:
    static constexpr std::int64_t recent_requests = 20;
    static constexpr std::int64_t remembered_requests = 64;

    void add(bool is_bad, TimePoint now);
    /// Turns the latest good request into a bad one.
    void amend(TimePoint now);

    /// Among the last `count` requests, or as many as are remembered.
    Tally last(std::int64_t count) const {
        const std::int64_t all = std::min({count, seen_, remembered_requests});
        return {all == 0 ? 0 : std::popcount(bits_ << (remembered_requests - all)), all};
    }

    Baseline baseline() const { return {long_run_, last(recent_requests)}; }
    /// The long-run share without the current streak.
    Tally before_streak() const;

    std::int64_t streak() const { return streak_; }
    std::int64_t clean_run() const { return std::min<std::int64_t>(std::countr_zero(bits_), seen_); }
    /// Five to ten requests ago, which shows how quiet the backend is.
    TimePoint a_few_requests_ago() const { return marks_.front(); }
    TimePoint last_bad() const { return last_bad_; }
    TimePoint last_seen() const { return last_seen_; }

private:
    std::uint64_t bits_ = 0;
    std::int64_t streak_ = 0;
    Tally long_run_;
    std::array<TimePoint, 2> marks_{};
    std::int64_t seen_ = 0;
    TimePoint last_bad_ = TimePoint::min();
    TimePoint last_seen_ = TimePoint::min();
};

/// A one-sided CUSUM: the evidence that a backend's share of bad requests lies 20 points above the expected
/// rate. Its run is the requests since the sum was last zero.
class Cusum {
public:
    /// Bad requests that end within `burst` of each other count as one.
    void add(bool is_bad, double expected_rate, TimePoint began, TimePoint ended, Duration burst);

    /// Lowers the sum to what the run is worth at a rate that is known with hindsight.
    void reweigh(double expected_rate);

    bool is_empty() const { return run_.all == 0; }
    bool is_conclusive() const { return sum_ >= threshold; }
    Tally run() const { return run_; }
    /// When the earliest of the run's bad requests began, and how long after it the latest did.
    TimePoint run_began() const { return first_bad_began_; }
    Duration run_span() const { return last_bad_began_ - first_bad_began_; }

private:
    /// A log-likelihood ratio: chance reaches it less than once in e^14, or 1.2 million, requests.
    static constexpr double threshold = 14;

    void set_sum(double sum);

    double sum_ = 0;
    double burst_ceiling_ = 0;
    TimePoint burst_ends_ = TimePoint::min();
    Tally run_;
    TimePoint first_bad_began_ = TimePoint::max();
    TimePoint last_bad_began_ = TimePoint::min();
};

struct Evidence {
    RequestWindow window;
    Cusum cusum;
};

class RecentLatencies {
public:
    void add(Duration latency) { ring_[count_++ % ring_.size()] = latency; }
    std::optional<Duration> median() const;

private:
    std::array<Duration, 15> ring_{};
    std::size_t count_ = 0;
};

}  // namespace evenkeel::health
