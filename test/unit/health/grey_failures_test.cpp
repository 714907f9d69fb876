#include <doctest/doctest.h>

#include <ostream>

#include "fleet.h"

namespace evenkeel::health {
namespace {

using enum Impairment::Kind;

/// Time also passes for the policy.
void play(Fleet& fleet, int rounds, std::string_view round) {
    for (int i = 0; i < rounds; ++i) {
        fleet.rounds(1, round);
        fleet.after(50ms);
    }
}

TEST_CASE("rejections that the peers lack lower a share, and good answers restore it") {
    Fleet fleet(3);
    play(fleet, 50, "...");
    play(fleet, 20, "4..");
    CHECK(fleet.after() == "...");
    CHECK(fleet[0].impairment.kind == degraded);
    CHECK(fleet[0].impairment.why ==
          "7 of 7 requests got a 4xx (status 404), against 0% on the other backends");
    CHECK(fleet[0].share <= 0.1);

    play(fleet, 50, "...");
    CHECK(fleet[0].impairment == Impairment());
    CHECK(fleet[0].share == 1);
}

TEST_CASE("they lower none if all backends have them, or the clients are tied, or it is turned off") {
    const auto share_after = [](const std::string& passive, std::string_view round, Tie tie = Tie::none) {
        Fleet fleet(3, passive);
        play(fleet, 50, "...");
        fleet.adjust = [=](Outcome& outcome) { outcome.tie = tie; };
        play(fleet, 50, round);
        return fleet[0].share;
    };
    CHECK(share_after("", "444") == 1);
    CHECK(share_after("", "4..", Tie::session) == 1);
    CHECK(share_after("status_outliers = false", "4..") == 1);
    CHECK(share_after("max_ejected_percent = 0", "4..") == 1);
    CHECK(share_after("max_ejected_percent = 0, status_outliers = true", "4..") < 1);
}

TEST_CASE("rejections lower the shares of at most a third of the backends") {
    Fleet fleet(6);
    play(fleet, 50, "......");
    for (const std::string_view round : {"4.....", "44....", "444..."}) play(fleet, 30, round);
    CHECK(fleet[0].share < 1);
    CHECK(fleet[1].share < 1);
    CHECK(fleet[2].share == 1);
}

TEST_CASE("a degraded backend gets its share back when the others suffer") {
    Fleet fleet(3);
    play(fleet, 50, "...");
    play(fleet, 20, "4..");
    fleet.adjust = [](Outcome& outcome) { outcome.latency = 80ms; };
    play(fleet, 100, "4..");
    CHECK(fleet[0].share > 0.8);
    CHECK(fleet[0].impairment.is_needed);
}

TEST_CASE("a stall is suspected at once, announced after a trial, and ejects after five seconds") {
    Fleet fleet(3);
    play(fleet, 100, "...");
    play(fleet, 2, "h..");
    CHECK(!fleet[0].is_avoided());
    play(fleet, 2, "h..");
    CHECK(fleet[0].is_avoided());
    CHECK(fleet[0].impairment.kind == none);

    play(fleet, 15, "h..");
    CHECK(fleet[0].impairment.kind == stalled);
    CHECK(fleet.after() == "...");

    SUBCASE("unless a request finishes") {
        fleet.serve(0, ".");
        CHECK(!fleet[0].is_avoided());
        CHECK(fleet[0].impairment.kind == none);
    }
    SUBCASE("unless the peers have no traffic") {
        CHECK(fleet.after(1min) == "...");
    }
    SUBCASE("otherwise") {
        play(fleet, 40, "h..");
        CHECK(fleet.after() == "E..");
        CHECK(fleet.said.starts_with("stalled: it has held "));
    }
}

TEST_CASE("there is no stall where all backends hold their requests") {
    Fleet fleet(3);
    play(fleet, 100, "...");
    play(fleet, 100, "hhh");
    CHECK(fleet.after() == "...");
    for (std::size_t i = 0; i < 3; ++i) CHECK(!fleet[i].is_avoided());
}

TEST_CASE("nor from any number of long polls") {
    Fleet fleet(3);
    fleet.adjust = [](Outcome& outcome) { outcome.request = {.kind = 1, .url = 1}; };
    play(fleet, 100, "...");
    for (int i = 0; i < 100; ++i) {
        fleet.adjust = [](Outcome& outcome) { outcome.request = {.kind = 2, .url = 2}; };
        fleet.serve(0, "h");
        fleet.adjust = [](Outcome& outcome) { outcome.request = {.kind = 1, .url = 1}; };
        play(fleet, 1, " ..");
    }
    CHECK(!fleet[0].is_avoided());
}

}  // namespace
}  // namespace evenkeel::health
