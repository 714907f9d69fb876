#include "evenkeel/upstream/retry_budget.h"

#include <doctest/doctest.h>

#include "evenkeel/base/token_bucket.h"

namespace evenkeel::upstream {
namespace {

template <typename Spend>
int drain(Spend spend) {
    int granted = 0;
    while (granted < 1000 && spend()) ++granted;
    return granted;
}

TEST_CASE("the retry budget is a share of recent requests") {
    const TimePoint start(1h);
    RetryBudget budget;
    for (int i = 0; i < 100; ++i) budget.note_request(start);

    SUBCASE("which can be spent for a while") {
        CHECK(drain([&] { return budget.spend(20, start + 6s); }) == 20);
    }
    SUBCASE("of which hedges get at most a twentieth of the requests") {
        CHECK(drain([&] { return budget.spend_on_hedge(2, start); }) == 2);
        CHECK(drain([&] { return budget.spend_on_hedge(20, start); }) == 3);
        CHECK(drain([&] { return budget.spend(20, start); }) == 15);
    }
    SUBCASE("and then lapses") {
        CHECK(drain([&] { return budget.spend(20, start + 11s); }) == 0);
    }
}

TEST_CASE("the allowance is ten a second, and cannot be saved up") {
    const TimePoint start(1h);
    TokenBucket allowance(10);
    CHECK(drain([&] { return allowance.spend(start); }) == 10);
    CHECK(drain([&] { return allowance.spend(start + 300ms); }) == 3);
    CHECK(drain([&] { return allowance.spend(start + 1min); }) == 10);
}

}  // namespace
}  // namespace evenkeel::upstream
