#include <doctest/doctest.h>

#include <string>

#include "evenkeel/health/circuit.h"
#include "evenkeel/health/hysteresis.h"

namespace evenkeel::health {
namespace {

/// For passes (+) and failures (-), where the verdict went down (D) or up (U).
std::string changes(std::string_view results) {
    Hysteresis hysteresis;
    std::string told;
    for (const char result : results) {
        const std::optional<Verdict> change =
            hysteresis.record(result == '+', {.healthy = 2, .unhealthy = 3});
        const char direction = change == Verdict::up ? 'U' : 'D';
        told += change ? direction : '.';
    }
    return told;
}

TEST_CASE("a verdict starts up, and changes only on results in a row") {
    CHECK(changes("+++") == "...");
    CHECK(changes("----+++") == "..D..U.");
    CHECK(changes("--+--+--") == "........");
    CHECK(changes("---+-+-++") == "..D.....U");
}

TEST_CASE("an open circuit") {
    const TimePoint until{1h};
    Circuit circuit;

    SUBCASE("without probes waits out its hold") {
        circuit.open(Failure::connect, until);
        CHECK_FALSE(circuit.may_close(until - 1ms, 0));
        CHECK(circuit.may_close(until, 0));
    }
    SUBCASE("with probes needs both the hold and passes in a row") {
        circuit.open(Failure::status, until);
        for (const bool passed : {true, false, true}) circuit.record_probe(passed);
        CHECK_FALSE(circuit.may_close(until, 2));
        circuit.record_probe(true);
        CHECK_FALSE(circuit.may_close(until - 1ms, 2));
        CHECK(circuit.may_close(until, 2));
    }
    SUBCASE("closes early once later probes disprove a failure to connect") {
        circuit.record_probe(true);
        circuit.open(Failure::connect, until);
        CHECK_FALSE(circuit.may_close(until - 1s, 1));
        circuit.record_probe(true);
        CHECK(circuit.may_close(until - 1s, 1));
    }
}

}  // namespace
}  // namespace evenkeel::health
