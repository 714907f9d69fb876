#include "evenkeel/balance/balancer.h"

#include <doctest/doctest.h>

#include <algorithm>
#include <string>
#include <vector>

#include "evenkeel/balance/ring.h"

namespace evenkeel::balance {
namespace {

using config::Balance;

bool any(std::size_t /*backend*/) {
    return true;
}
bool not_first(std::size_t backend) {
    return backend != 0;
}

/// The next choices among backends whose loads stay as they are; 9 is none.
std::string choices(Balance algorithm, const std::vector<double>& weights, const std::vector<int>& loads,
                    bool (*usable)(std::size_t) = any, int count = 6) {
    Balancer balancer(0, Random(1));
    balancer.set_weights(weights);
    std::string chosen;
    for (int i = 0; i < count; ++i)
        chosen += std::to_string(
            balancer.choose(algorithm, usable, [&](std::size_t backend) { return loads[backend]; })
                .value_or(9));
    return chosen;
}

TEST_CASE("a backend that is warming up gets no more than its weight, however busy the others are") {
    for (const Balance algorithm : {Balance::least_conn, Balance::random}) {
        for (const std::size_t count : {2U, 10U, 40U}) {
            for (const int others_load : {0, 1, 50}) {
                std::vector<double> warmths(count, 1);
                warmths[0] = 0.1;
                Balancer balancer(0, Random(1));
                balancer.set_weights(warmths, warmths);
                const auto in_flight = [&](std::size_t i) { return i == 0 ? 0 : others_load; };
                constexpr int requests = 100'000;
                int taken = 0;
                for (int i = 0; i < requests; ++i)
                    taken += balancer.choose(algorithm, any, in_flight) == 0U ? 1 : 0;
                const double fair = requests * 0.1 / (static_cast<double>(count) - 0.9);
                CHECK(taken == doctest::Approx(fair).epsilon(0.15));
            }
        }
    }
}

TEST_CASE("round robin takes the usable backends in turn") {
    CHECK(choices(Balance::round_robin, {1, 1, 1}, {9, 0, 0}) == "012012");
    CHECK(choices(Balance::round_robin, {1, 1, 1}, {}, not_first) == "121212");
    CHECK(choices(Balance::round_robin, {1000, 1}, {}, not_first) == "111111");
}

TEST_CASE("with no usable backend there is no choice") {
    for (const Balance algorithm : {Balance::round_robin, Balance::least_conn, Balance::first}) {
        CHECK(choices(algorithm, {1}, {0}, not_first) == "999999");
        CHECK(choices(algorithm, {}, {}) == "999999");
    }
}

TEST_CASE("weights are met exactly, and turns are spread") {
    for (const Balance algorithm : {Balance::round_robin, Balance::least_conn}) {
        const std::string chosen = choices(algorithm, {5, 3, 2}, {0, 0, 0}, any, 100);
        CHECK(std::ranges::count(chosen, '0') == 50);
        CHECK(std::ranges::count(chosen, '1') == 30);
        CHECK(chosen.find("000") == std::string::npos);
    }
}

TEST_CASE("the least loaded usable backend is chosen, and ties share evenly") {
    CHECK(choices(Balance::least_conn, {1, 1, 1}, {0, 0, 0}) == "012012");
    CHECK(choices(Balance::least_conn, {1, 1, 1}, {5, 1, 1}) == "121212");
    CHECK(choices(Balance::least_conn, {1, 1, 1}, {0, 3, 2}, not_first) == "222222");
    CHECK(choices(Balance::least_conn, {4, 1}, {3, 1}) == "000000");
}

TEST_CASE("first takes the first usable backend, whatever its load") {
    CHECK(choices(Balance::first, {1, 9}, {9, 0}) == "000000");
    CHECK(choices(Balance::first, {1, 1, 1}, {}, not_first) == "111111");
}

TEST_CASE("under any weights, each algorithm gives each backend its share") {
    Random random(1);
    for (int trial = 0; trial < 12; ++trial) {
        std::vector<double> weights(2 + random.below(24));
        std::vector<Ring::Backend> places;
        for (double& weight : weights) {
            places.push_back({random.next(), 1 + static_cast<int>(random.below(9))});
            weight = places.back().weight;
        }
        const Ring ring(places);
        const int draws = 400 * static_cast<int>(std::reduce(weights.begin(), weights.end()));
        for (const Balance algorithm :
             {Balance::round_robin, Balance::least_conn, Balance::random, Balance::hash}) {
            Balancer balancer(0, Random(random.next()));
            balancer.set_weights(weights);
            std::vector<double> counts(weights.size());
            for (int i = 0; i < draws; ++i)
                ++counts.at(*(algorithm == Balance::hash
                                  ? ring.find(random.next(), any)
                                  : balancer.choose(algorithm, any, [](std::size_t) { return 0; })));
            const bool is_exact = algorithm == Balance::round_robin || algorithm == Balance::least_conn;
            for (std::size_t i = 0; i < counts.size(); ++i)
                CHECK(std::abs(counts[i] / (400 * weights[i]) - 1) < (is_exact ? 0.003 : 0.25));
        }
    }
}

TEST_CASE("random takes the less loaded of two") {
    CHECK(std::ranges::count(choices(Balance::random, {1, 1}, {9, 0}, any, 1000), '1') ==
          doctest::Approx(750).epsilon(0.1));
}

TEST_CASE("a large upstream is sampled, and its busy backend still avoided") {
    Balancer balancer(0, Random(1));
    balancer.set_weights(std::vector<double>(1000, 1));
    int looks = 0;
    const auto load = [&](std::size_t backend) {
        ++looks;
        return backend == 0 ? 100 : 1;
    };
    CHECK(balancer.choose(Balance::least_conn, any, load).value_or(0) != 0);
    CHECK(looks < 10);
}

}  // namespace
}  // namespace evenkeel::balance
