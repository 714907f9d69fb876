#include "evenkeel/balance/balancer.h"

#include <doctest/doctest.h>

#include <string>
#include <vector>

namespace evenkeel::balance {
namespace {

bool any(std::size_t /*backend*/) {
    return true;
}
bool not_first(std::size_t backend) {
    return backend != 0;
}

/// The next six choices among backends whose loads stay as they are.
std::string least_loaded(const std::vector<int>& loads, bool (*usable)(std::size_t)) {
    Balancer balancer(0);
    Random random(1);
    const auto load = [&](std::size_t backend) { return loads[backend]; };
    std::string chosen;
    for (int i = 0; i < 6; ++i) {
        chosen += std::to_string(balancer.least_loaded(loads.size(), usable, load, random).value_or(9));
    }
    return chosen;
}

TEST_CASE("round robin takes the usable backends in turn") {
    Balancer balancer(7);
    for (const std::size_t expected : {1U, 2U, 1U, 2U}) CHECK(balancer.round_robin(3, not_first) == expected);
    CHECK_FALSE(balancer.round_robin(1, not_first).has_value());
    CHECK_FALSE(balancer.round_robin(0, any).has_value());
}

TEST_CASE("the least loaded usable backend is chosen, and ties share evenly") {
    CHECK(least_loaded({0, 0, 0}, any) == "012012");
    CHECK(least_loaded({5, 1, 1}, any) == "121212");
    CHECK(least_loaded({0, 3, 2}, not_first) == "222222");
}

TEST_CASE("a large upstream is sampled, and its busy backend still avoided") {
    Balancer balancer(0);
    Random random(1);
    int looks = 0;
    const auto load = [&](std::size_t backend) {
        ++looks;
        return backend == 0 ? 100 : 1;
    };
    CHECK(balancer.least_loaded(1000, any, load, random).value_or(0) != 0);
    CHECK(looks < 10);
}

}  // namespace
}  // namespace evenkeel::balance
