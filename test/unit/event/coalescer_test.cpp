#include "evenkeel/event/coalescer.h"

#include <doctest/doctest.h>

#include <initializer_list>
#include <utility>

namespace evenkeel::event {
namespace {

struct Fixture {
    Fixture() {
        coalescer.enable(true);
        coalescer.period(now);
    }

    /// In microseconds, after 10 ms with that many of each wait.
    Duration::rep period_after(std::initializer_list<std::pair<int, Duration>> waits) {
        for (const auto& [count, wait] : waits) {
            for (int i = 0; i < count; ++i) coalescer.note_wait(wait);
        }
        return std::chrono::round<std::chrono::microseconds>(coalescer.period(now += 10ms)).count();
    }

    Coalescer coalescer;
    TimePoint now{1h};
};

TEST_CASE_FIXTURE(Fixture,
                  "events gather for a quarter of the peers' own waits, and at most 100 microseconds") {
    CHECK(period_after({{400, 20ms}}) == 100);
    CHECK(period_after({{400, 200us}}) == 50);
    CHECK(period_after({{400, 200us}, {400, 0s}}) == 50);
}

TEST_CASE_FIXTURE(Fixture, "events do not gather under a light load, or when that is switched off") {
    CHECK(period_after({{99, 20ms}}) == 0);
    CHECK(period_after({}) == 0);
    coalescer.enable(false);
    CHECK(period_after({{400, 20ms}}) == 0);
}

TEST_CASE_FIXTURE(Fixture, "a client that sends one quick request after another is not slowed") {
    CHECK(period_after({{250, 40us}}) == 0);
    CHECK(period_after({{250, 40us}, {250, 30s}}) == 0);
}

TEST_CASE_FIXTURE(Fixture, "a burst is forgotten after a pause") {
    CHECK(period_after({{400, 20ms}}) == 100);
    now += 10ms;
    CHECK(period_after({{400, 20ms}}) == 0);
}

}  // namespace
}  // namespace evenkeel::event
