#pragma once

#include <atomic>
#include <cstdint>

#include "evenkeel/stats/counters.h"

namespace evenkeel::proxy {

/// A worker's signs of life, for the watchdog to read.
struct Pulse {
    stats::Counter work;
    std::atomic<std::uint64_t> generation = 0;  ///< Of the snapshot that it serves.
};

}  // namespace evenkeel::proxy
