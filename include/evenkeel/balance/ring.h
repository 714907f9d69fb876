#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "evenkeel/base/random.h"

namespace evenkeel::balance {

/// Consistent hashing: where a key goes depends only on the backends' identities and weights, so one that
/// leaves takes only its own keys with it.
class Ring {
public:
    struct Backend {
        std::uint64_t identity;
        int weight;
    };

    Ring() = default;

    explicit Ring(std::span<const Backend> backends) {
        double total = 0;
        for (const Backend& backend : backends) total += backend.weight;
        // Halving keeps the first half of each backend's points, and happens only as a huge upstream doubles.
        double per_weight = 512;
        while (total * per_weight > most_points) per_weight /= 2;
        for (std::uint32_t index = 0; index < backends.size(); ++index) {
            Random positions(backends[index].identity);
            const auto count =
                std::max<std::size_t>(static_cast<std::size_t>(backends[index].weight * per_weight), 1);
            for (std::size_t i = 0; i < count; ++i) points_.push_back({positions.next(), index});
        }
        std::ranges::sort(points_, {}, &Point::position);
    }

    /// The first `usable` backend from the key's place on.
    template <typename Usable>
    std::optional<std::size_t> find(std::uint64_t key, Usable usable) const {
        auto point = std::ranges::lower_bound(points_, key, {}, &Point::position);
        for (std::size_t step = 0; step < points_.size(); ++step, ++point) {
            if (point == points_.end()) point = points_.begin();
            if (usable(point->backend)) return point->backend;
        }
        return std::nullopt;
    }

private:
    static constexpr double most_points = 1 << 19;

    struct Point {
        std::uint64_t position;
        std::uint32_t backend;
    };

    std::vector<Point> points_;
};

}  // namespace evenkeel::balance
