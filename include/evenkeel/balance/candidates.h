#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "evenkeel/balance/algorithm.h"
#include "evenkeel/balance/balancer.h"
#include "evenkeel/balance/share_limiter.h"

namespace evenkeel::balance {

struct Candidate {
    std::size_t backend;  ///< Its number among the backends that the `Algorithm` was made with.
    int weight = 1;
    double score = 1;   ///< From its probes; above 0.
    double warmth = 1;  ///< Below 1 during `slow_start`.
    double share = 1;   ///< Below 1 while it is degraded.
    double scale = 1;   ///< Of its weight, by its agent; above 0.
};

/// The backends that one worker may choose from, and that worker's place in the round.
class Candidates {
public:
    Candidates(std::size_t first_turn, Random random)
        : first_tries_{{first_turn, Random(random.next())}},
          retries_{{first_turn, Random(random.next())}},
          random_(random) {}

    /// `candidates` are in the order of the config. `algorithm` must last until the next call.
    void assign(const Algorithm& algorithm, std::vector<Candidate> candidates);

    std::span<const std::size_t> backends() const { return backends_; }

    /// `usable(backend)` is false for the few that cannot have this request. `in_flight(backend)` is the
    /// load. A backend that `answers_badly` gets no more than its part, however idle its quick answers leave
    /// it.
    template <typename Usable, typename InFlight, typename AnswersBadly>
    std::optional<std::size_t> choose(Key key, bool is_retry, Usable usable, InFlight in_flight,
                                      AnswersBadly answers_badly) {
        if (backends_.empty()) return std::nullopt;
        // A request that began before a reload can have a key that the algorithm has no use for now.
        if (key && algorithm_->uses_keys()) return choose_by_key(*key, usable);
        auto& [balancer, limiter] = is_retry ? retries_ : first_tries_;
        ShareLimiter* limits = limiter.begin_choice() ? &limiter : nullptr;
        const auto is_allowed = [&](std::size_t i) {
            return (limits == nullptr || limits->allows(i)) && usable(backends_[i]);
        };
        std::optional<std::size_t> chosen;
        // Shares never leave nothing to choose.
        do {
            chosen = balancer.choose(algorithm_->type_, is_allowed,
                                     [&](std::size_t i) { return in_flight(backends_[i]); });
        } while (!chosen && std::exchange(limits, nullptr) != nullptr);
        if (!chosen) return std::nullopt;
        if (limiter.is_lowered(*chosen) || (answers_badly(backends_[*chosen]) && algorithm_->prefers_idle()))
            limiter.charge(*chosen, random_);
        return backends_[*chosen];
    }

private:
    struct Rotation {
        Balancer balancer;
        ShareLimiter limiter = {};
    };

    /// The ring has fixed weights, so a backend that is scaled down passes some of its keys on.
    template <typename Usable>
    std::optional<std::size_t> choose_by_key(std::uint64_t key, Usable usable) const {
        const auto find = [&](double least_part) {
            return algorithm_->ring_.find(key, [&](std::size_t backend) {
                return backend < part_of_keys_.size() && part_of_keys_[backend] > least_part &&
                       usable(backend);
            });
        };
        const std::optional<std::size_t> found = is_scaled_ ? find(Random(~key).between(0, 1)) : std::nullopt;
        return found ? found : find(0);
    }

    const Algorithm* algorithm_ = nullptr;
    std::vector<std::size_t> backends_;
    std::vector<double>
        part_of_keys_;  ///< By backend, for the ring, which has them all. 0 unless it is a candidate.
    bool is_scaled_ = false;
    Rotation first_tries_;
    /// A retry that took a turn would hand the next request to the backend that has just failed.
    Rotation retries_;
    Random random_;
};

}  // namespace evenkeel::balance
