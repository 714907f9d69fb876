#include "../../../src/event/schedule.h"

#include <doctest/doctest.h>

#include <optional>
#include <ostream>

#include "evenkeel/base/random.h"

namespace evenkeel::event {
namespace {

struct Sleeper {
    explicit Sleeper(Loop& loop) : timer(loop, Callback::to<&Sleeper::wake>(this)) {}

    void wake() { ++wakings; }

    Timer timer;
    Duration due = Duration::max();
    int wakings = 0;
};

TEST_CASE("timers that are moved, cancelled and destroyed at random expire once each, when they are due") {
    Loop loop;
    Random random(1);
    std::vector<std::optional<Sleeper>> sleepers(200);
    for (Duration now = 1h; now < 1h + 2s; now += 1ms) {
        for (int change = 0; change < 10; ++change) {
            std::optional<Sleeper>& sleeper = sleepers[random.below(sleepers.size())];
            if (!sleeper || random.below(8) == 0) sleeper.emplace(loop);
            sleeper->due =
                random.below(8) == 0 ? Duration::max() : now + 1ms * static_cast<int>(random.below(40));
            sleeper->due == Duration::max() ? sleeper->timer.cancel()
                                            : sleeper->timer.expire_at(sleeper->due);
        }
        loop.schedule().run_due(now);
        for (std::optional<Sleeper>& sleeper : sleepers) {
            if (!sleeper) continue;
            REQUIRE(std::exchange(sleeper->wakings, 0) == (sleeper->due <= now ? 1 : 0));
            if (sleeper->due <= now) sleeper->due = Duration::max();
        }
    }
}

}  // namespace
}  // namespace evenkeel::event
