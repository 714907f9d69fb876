#pragma once

#include <cstddef>
#include <cstdint>

namespace evenkeel {

/// Small, quick and repeatable from its seed (SplitMix64). Not for secrets.
class Random {
public:
    explicit Random(std::uint64_t seed) : state_(seed) {}

    /// Seeded by the system.
    static Random unpredictable();

    std::uint64_t next() {
        std::uint64_t bits = state_ += 0x9E3779B97F4A7C15;
        bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9;
        bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB;
        return bits ^ (bits >> 31);
    }

    /// In [0, limit), for a limit below 2^32.
    std::size_t below(std::size_t limit) { return ((next() >> 32) * limit) >> 32; }

    /// In [low, high).
    double between(double low, double high) {
        return low + (high - low) * static_cast<double>(next() >> 11) * 0x1p-53;
    }

private:
    std::uint64_t state_;
};

}  // namespace evenkeel
