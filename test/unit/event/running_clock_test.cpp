#include "evenkeel/event/running_clock.h"

#include <doctest/doctest.h>

namespace evenkeel::event {

TEST_CASE("the running clock counts short gaps in full, and a pause as one period") {
    const TimePoint start{1h};
    RunningClock clock(start, 100ms);

    clock.advance_to(start + 200ms);
    CHECK(clock.running_time() == 200ms);

    clock.advance_to(start + 1min);
    CHECK(clock.running_time() == 300ms);
    CHECK(clock.now() == start + 1min);
}

}  // namespace evenkeel::event
