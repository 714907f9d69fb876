#include "evenkeel/upstream/hedge_delay.h"

#include <doctest/doctest.h>

namespace evenkeel::upstream {
namespace {

struct Route {
    /// Latencies are spread evenly from `least` to twice that.
    void answer(int count, Duration least, Duration gap = 10ms) {
        for (int i = 0; i < count; ++i) delay.record(least + least * (i % 32) / 32, true, now += gap);
    }

    HedgeDelay delay;
    TimePoint now{1h};
};

TEST_CASE_FIXTURE(Route, "the hedge delay is what nearly all requests take, once enough are known") {
    answer(31, 32ms);
    CHECK(!delay.usual());
    answer(481, 32ms);
    CHECK(delay.usual() > 60ms);
    CHECK(delay.usual() < 64ms);
}

TEST_CASE_FIXTURE(Route, "a route whose quick requests have slowed is overloaded, until that is its normal") {
    answer(512, 32ms);
    CHECK(!delay.is_overloaded());
    answer(512, 100ms);
    CHECK(delay.is_overloaded());
    answer(2048, 100ms, 1s);
    CHECK(!delay.is_overloaded());
}

TEST_CASE_FIXTURE(Route, "so is one whose requests are all late") {
    answer(512, 32ms);
    for (int i = 0; i < 9; ++i) delay.note_late();
    CHECK(delay.is_overloaded());
    answer(1, 32ms);
    CHECK(!delay.is_overloaded());
}

}  // namespace
}  // namespace evenkeel::upstream
