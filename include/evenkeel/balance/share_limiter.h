#pragma once

#include <algorithm>
#include <cstddef>
#include <span>
#include <vector>

#include "evenkeel/base/random.h"

namespace evenkeel::balance {

/// Holds backends to their shares under any algorithm, by spacing the choices of each. A lower weight would
/// not do, since an idle backend has the least load at any weight. Its clock is the count of all choices.
class ShareLimiter {
public:
    /// `shares` are above 0 and at most 1.
    void assign(std::span<const double> weights, std::span<const double> shares, Random& random) {
        double total = 0;
        for (std::size_t i = 0; i < weights.size(); ++i) total += weights[i] * shares[i];
        limits_.resize(weights.size());
        last_due_ = 0;
        for (std::size_t i = 0; i < weights.size(); ++i) {
            const double spacing = total / (weights[i] * shares[i]);
            // A random phase keeps frequent changes from favouring anyone.
            const double due = shares[i] < 1 ? choices_ + random.between(0, spacing) : 0;
            limits_[i] = {due, spacing, total / weights[i], shares[i] < 1};
            last_due_ = std::max(last_due_, due);
        }
    }

    /// Counts a choice, and returns whether some backend may not be chosen this time.
    bool begin_choice() { return ++choices_ < last_due_; }
    bool allows(std::size_t backend) const { return limits_[backend].due <= choices_; }
    bool is_lowered(std::size_t backend) const { return limits_[backend].is_lowered; }

    /// The backend has been chosen, and has to wait for as long as its share says.
    void charge(std::size_t backend, Random& random) {
        Limit& limit = limits_[backend];
        // It makes up for up to one round that it has waited for its turn, and runs up no debt.
        limit.due = std::clamp(limit.due, choices_ - limit.round, choices_) + limit.spacing;
        // Or it could keep step with a client that repeats its URLs in order.
        if (limit.is_lowered) limit.due += random.between(-0.5, 0.5) * (limit.spacing - limit.round);
        last_due_ = std::max(last_due_, limit.due);
    }

private:
    struct Limit {
        double due;
        double spacing;
        double round;  ///< The spacing at a full share.
        bool is_lowered;
    };

    std::vector<Limit> limits_;
    double choices_ = 0;
    double last_due_ = 0;
};

}  // namespace evenkeel::balance
