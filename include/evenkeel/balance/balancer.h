#pragma once

#include <array>
#include <cstddef>
#include <limits>
#include <numeric>
#include <optional>
#include <vector>

#include "evenkeel/balance/weighted_round_robin.h"
#include "evenkeel/config/balance.h"

namespace evenkeel::balance {

/// Chooses among backends numbered from 0, in order of preference.
class Balancer {
public:
    /// Up to this many backends are all compared; more are sampled.
    static constexpr std::size_t exact_up_to = 16;

    Balancer(std::size_t first_turn, Random random) : round_robin_(first_turn), random_(random) {}

    /// One for each backend, all above 0. `warmths`, if any, are the part of each that `slow_start` accounts
    /// for.
    void set_weights(const std::vector<double>& weights, std::vector<double> warmths = {}) {
        warmths_ = std::move(warmths);
        if (weights == weights_) return;
        weights_ = weights;
        round_robin_.assign(weights_, random_);
        running_totals_.resize(weights_.size());
        std::partial_sum(weights_.begin(), weights_.end(), running_totals_.begin());
    }

    /// `usable(i)` is false for the few that cannot have this request. `in_flight(i)` is one's load now.
    template <typename Usable, typename InFlight>
    std::optional<std::size_t> choose(config::Balance algorithm, Usable usable, InFlight in_flight) {
        const auto load = [&](std::size_t i) { return in_flight(i) / weights_[i]; };
        switch (algorithm) {
            case config::Balance::round_robin: return round_robin_.next(usable);
            case config::Balance::random: return better_of_two(usable, load);
            case config::Balance::hash:  // For a request that lacks the key.
            case config::Balance::least_conn:
                return weights_.size() <= exact_up_to && warmths_.empty()
                           ? least_of_all(usable, load)
                           : least_from_next_turn(usable, load);
            case config::Balance::first: break;
        }
        for (std::size_t i = 0; i < weights_.size(); ++i) {
            if (usable(i)) return i;
        }
        return std::nullopt;
    }

private:
    template <typename Usable, typename Load>
    std::optional<std::size_t> least_of_all(Usable usable, Load load) {
        constexpr double unusable = std::numeric_limits<double>::infinity();
        std::array<double, exact_up_to> loads{};  // Read once, since other workers change them.
        double least = unusable;
        for (std::size_t i = 0; i < weights_.size(); ++i) {
            loads[i] = usable(i) ? load(i) : unusable;
            least = std::min(least, loads[i]);
        }
        if (least == unusable) return std::nullopt;
        return round_robin_.next([&](std::size_t i) { return loads[i] == least; });
    }

    /// An idle backend has the least load at any weight, so a backend that is warming up may take only its
    /// own turns.
    bool may_take_turn_of(std::size_t taker, std::size_t owner) const {
        constexpr double about_as_warm = 0.8;
        return warmths_.empty() || warmths_[taker] >= about_as_warm * warmths_[owner];
    }

    template <typename Usable, typename Load>
    std::optional<std::size_t> least_from_next_turn(Usable usable, Load load) {
        const std::optional<std::size_t> next = round_robin_.next(usable);
        if (!next) return std::nullopt;
        const bool compares_all = weights_.size() <= exact_up_to;
        const std::size_t samples = compares_all ? weights_.size() : 3;
        std::size_t best = *next;
        double least = load(best);
        for (std::size_t sample = 0; sample < samples && least > 0; ++sample) {
            const std::size_t other =
                compares_all ? (*next + sample) % samples : random_.below(weights_.size());
            if (const double other_load = load(other);
                other_load < least && may_take_turn_of(other, *next) && usable(other)) {
                best = other;
                least = other_load;
            }
        }
        return best;
    }

    template <typename Usable, typename Load>
    std::optional<std::size_t> better_of_two(Usable usable, Load load) {
        std::optional<std::size_t> best;
        for (int draw = 0; draw < 2 && !weights_.empty(); ++draw) {
            const auto place =
                std::ranges::lower_bound(running_totals_, random_.between(0, running_totals_.back()));
            const auto drawn = static_cast<std::size_t>(place - running_totals_.begin());
            const bool is_better = !best || (load(drawn) < load(*best) && may_take_turn_of(drawn, *best));
            if (is_better && usable(drawn)) best = drawn;
        }
        return best ? best : round_robin_.next(usable);
    }

    std::vector<double> weights_;
    std::vector<double> warmths_;
    std::vector<double> running_totals_;
    WeightedRoundRobin round_robin_;
    Random random_;
};

}  // namespace evenkeel::balance
