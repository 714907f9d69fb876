#include "evenkeel/balance/candidates.h"

#include <algorithm>
#include <utility>

namespace evenkeel::balance {

void Candidates::assign(const Algorithm& algorithm, std::vector<Candidate> candidates) {
    algorithm_ = &algorithm;
    part_of_keys_.clear();
    if (algorithm.uses_keys() && !candidates.empty()) {
        const auto [least, most] = std::ranges::minmax(candidates, {}, &Candidate::scale);
        is_scaled_ = least.scale < most.scale;
        part_of_keys_.resize(candidates.back().backend + 1);
        for (const Candidate& each : candidates) part_of_keys_[each.backend] = each.scale / most.scale;
    }
    if (algorithm.type_ == config::Balance::first)
        std::ranges::sort(candidates, {},
                          [](const Candidate& each) { return std::pair(-each.score, each.backend); });

    backends_.resize(candidates.size());
    std::ranges::transform(candidates, backends_.begin(), &Candidate::backend);
    std::vector<double> weights(candidates.size());
    std::ranges::transform(candidates, weights.begin(), [](const Candidate& each) {
        return each.weight * each.scale * each.score * each.warmth;
    });
    std::vector<double> warmths;
    if (std::ranges::any_of(candidates, [](const Candidate& each) { return each.warmth < 1; }))
        std::ranges::transform(candidates, std::back_inserter(warmths), &Candidate::warmth);
    std::vector<double> shares(candidates.size(), 1);
    if (algorithm.type_ != config::Balance::first)
        std::ranges::transform(candidates, shares.begin(), &Candidate::share);
    for (Rotation* rotation : {&first_tries_, &retries_}) {
        rotation->balancer.set_weights(weights, warmths);
        rotation->limiter.assign(weights, shares, random_);
    }
}

}  // namespace evenkeel::balance
