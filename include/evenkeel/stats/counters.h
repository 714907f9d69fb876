#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "evenkeel/base/time.h"

/// Figures that one thread writes and any may read. Having one writer, they need no locked instruction. Each
/// worker adds to its own slot of a `PerWorker`, and a scrape sums the slots.
namespace evenkeel::stats {

class Counter {
public:
    void add(std::uint64_t amount = 1) { value_.store(value() + amount, std::memory_order_relaxed); }
    std::uint64_t value() const { return value_.load(std::memory_order_relaxed); }

private:
    std::atomic<std::uint64_t> value_ = 0;
};

inline std::uint64_t total_of(std::span<const Counter> counters) {
    std::uint64_t total = 0;
    for (const Counter& counter : counters) total += counter.value();
    return total;
}

class Histogram {
public:
    static constexpr std::array<Duration, 14> bounds{1ms,   2500us, 5ms, 10ms,   25ms, 50ms, 100ms,
                                                     250ms, 500ms,  1s,  2500ms, 5s,   10s,  60s};

    void observe(Duration duration) {
        const auto* bound = std::ranges::find_if(bounds, [&](Duration limit) { return duration <= limit; });
        buckets_[static_cast<std::size_t>(bound - bounds.begin())].add();
        microseconds_.add(static_cast<std::uint64_t>(duration / 1us));
    }

    /// Not cumulative. The bucket after the last bound holds the rest.
    std::uint64_t bucket(std::size_t index) const { return buckets_[index].value(); }
    Duration sum() const { return std::chrono::microseconds(microseconds_.value()); }

private:
    std::array<Counter, bounds.size() + 1> buckets_;
    Counter microseconds_;
};

/// Counts by class of HTTP status: 1 for 1xx to 5 for 5xx and above, and 0 for no status at all.
class StatusCounters {
public:
    static constexpr std::size_t classes = 6;

    void add(int status) { counters_[static_cast<std::size_t>(std::min(status / 100, 5))].add(); }
    std::uint64_t value(std::size_t status_class) const { return counters_[status_class].value(); }
    std::uint64_t total() const { return total_of(counters_); }

private:
    std::array<Counter, classes> counters_;
};

struct RequestStats {
    StatusCounters statuses;
    Histogram durations;
};

/// One `T` for each worker, on cache lines of its own.
template <typename T>
class PerWorker {
public:
    explicit PerWorker(std::size_t workers) : slots_(workers) {}

    std::size_t size() const { return slots_.size(); }
    T& operator[](std::size_t worker) { return slots_[worker].value; }
    const T& operator[](std::size_t worker) const { return slots_[worker].value; }

    template <typename Read>
    std::uint64_t sum(Read read) const {
        std::uint64_t total = 0;
        for (const Slot& slot : slots_) total += read(slot.value);
        return total;
    }

private:
    struct alignas(64) Slot {
        T value;
    };

    std::vector<Slot> slots_;
};

}  // namespace evenkeel::stats
