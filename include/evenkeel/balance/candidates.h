#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <vector>

#include "evenkeel/balance/algorithm.h"
#include "evenkeel/balance/balancer.h"

namespace evenkeel::balance {

struct Candidate {
    std::size_t backend;  ///< Its number among the backends that the `Algorithm` was made with.
    int weight = 1;
    double score = 1;   ///< From its probes; above 0.
    double warmth = 1;  ///< Below 1 during `slow_start`.
};

/// The backends that one worker may choose from, and that worker's place in the round.
class Candidates {
public:
    Candidates(std::size_t first_turn, Random random)
        : balancer_(first_turn, Random(random.next())), retry_balancer_(first_turn, Random(random.next())) {}

    /// `candidates` are in the order of the config. `algorithm` must last until the next call.
    void assign(const Algorithm& algorithm, std::vector<Candidate> candidates);

    std::span<const std::size_t> backends() const { return backends_; }

    /// `usable(backend)` is false for the few that cannot have this request. `in_flight(backend)` is the
    /// load.
    template <typename Usable, typename InFlight>
    std::optional<std::size_t> choose(Key key, bool is_retry, Usable usable, InFlight in_flight) {
        if (backends_.empty()) return std::nullopt;
        // A request that began before a reload can have a key that the algorithm has no use for now.
        if (key && algorithm_->uses_keys()) {
            return algorithm_->ring_.find(*key, [&](std::size_t backend) {
                return backend < is_candidate_.size() && is_candidate_[backend] && usable(backend);
            });
        }
        const std::optional<std::size_t> chosen =
            (is_retry ? retry_balancer_ : balancer_)
                .choose(
                    algorithm_->type_, [&](std::size_t i) { return usable(backends_[i]); },
                    [&](std::size_t i) { return in_flight(backends_[i]); });
        return chosen ? std::optional(backends_[*chosen]) : std::nullopt;
    }

private:
    const Algorithm* algorithm_ = nullptr;
    std::vector<std::size_t> backends_;
    std::vector<bool> is_candidate_;  ///< By backend, for the ring, which has them all.
    Balancer balancer_;
    /// A retry that took a turn would hand the next request to the backend that has just failed.
    Balancer retry_balancer_;
};

}  // namespace evenkeel::balance
