#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <span>
#include <vector>

#include "evenkeel/base/random.h"

namespace evenkeel::balance {

/// Weighted round robin over backends numbered from 0. Turns are evenly spaced, not bunched by backend.
class WeightedRoundRobin {
public:
    explicit WeightedRoundRobin(std::size_t first_turn) : turn_(first_turn) {}

    void assign(std::span<const double> weights, Random& random) {
        count_ = weights.size();
        queue_.clear();
        if (std::ranges::adjacent_find(weights, std::not_equal_to()) == weights.end()) return;
        // A random phase keeps frequent changes of weight from favouring anyone.
        for (std::size_t i = 0; i < count_; ++i)
            queue_.push_back({random.between(0, 1) / weights[i], 1 / weights[i], i});
        std::ranges::make_heap(queue_, is_later);
    }

    /// The next in turn that is `usable`. Those that it passes over lose their turn.
    template <typename Usable>
    std::optional<std::size_t> next(Usable usable) {
        if (!queue_.empty()) return next_by_weight(usable);
        for (std::size_t step = 0; step < count_; ++step) {
            if (turn_ >= count_) turn_ %= count_;
            const std::size_t candidate = turn_++;
            if (usable(candidate)) return candidate;
        }
        return std::nullopt;
    }

private:
    struct Turn {
        double due;
        double period;
        std::size_t backend;
    };

    static bool is_later(const Turn& a, const Turn& b) { return a.due > b.due; }

    template <typename Usable>
    std::optional<std::size_t> next_by_weight(Usable usable) {
        std::optional<std::size_t> chosen;
        auto taken = queue_.end();
        while (!chosen && taken != queue_.begin()) {
            std::pop_heap(queue_.begin(), taken--, is_later);
            if (usable(taken->backend)) chosen = taken->backend;
        }
        for (const double now = taken->due; taken != queue_.end();) {
            taken->due += (std::floor((now - taken->due) / taken->period) + 1) * taken->period;
            std::push_heap(queue_.begin(), ++taken, is_later);
        }
        return chosen;
    }

    std::size_t count_ = 0;
    std::size_t turn_;
    std::vector<Turn> queue_;  ///< A heap; empty while all weights are equal.
};

}  // namespace evenkeel::balance
