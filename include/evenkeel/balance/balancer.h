#pragma once

#include <cstddef>
#include <optional>

#include "evenkeel/base/random.h"

namespace evenkeel::balance {

/// Chooses among `count` backends, numbered from 0. `usable(i)` is false for the few that a request
/// has already tried, and `load(i)` is what a backend has in flight.
class Balancer {
public:
    /// Up to this many backends are all compared; more are sampled.
    static constexpr std::size_t exact_up_to = 16;

    explicit Balancer(std::size_t first_turn) : turn_(first_turn) {}

    template <typename Usable>
    std::optional<std::size_t> round_robin(std::size_t count, Usable usable) {
        for (std::size_t step = 0; step < count; ++step) {
            if (turn_ >= count) turn_ %= count;
            const std::size_t candidate = turn_++;
            if (usable(candidate)) return candidate;
        }
        return std::nullopt;
    }

    /// Ties go by round robin.
    template <typename Usable, typename Load>
    std::optional<std::size_t> least_loaded(std::size_t count, Usable usable, Load load, Random& random) {
        const std::optional<std::size_t> in_turn = round_robin(count, usable);
        if (!in_turn) return std::nullopt;

        constexpr std::size_t samples = 3;
        const bool exact = count <= exact_up_to;
        std::size_t best = *in_turn;
        auto least = load(best);
        for (std::size_t step = 1; least > 0 && step < (exact ? count : samples + 1); ++step) {
            const std::size_t other = exact ? (*in_turn + step) % count : random.below(count);
            if (const auto other_load = load(other); other_load < least && usable(other)) {
                best = other;
                least = other_load;
            }
        }
        // Otherwise the neighbour of a busy backend would get its turns as well as its own.
        if (exact) turn_ = best + 1;
        return best;
    }

private:
    std::size_t turn_;
};

}  // namespace evenkeel::balance
