#include <doctest/doctest.h>

#include <ostream>

#include "evenkeel/state/saved_state.h"

namespace evenkeel::state {
namespace {

/// As a released program wrote it. Never edit it: add a sample for each new version.
constexpr std::string_view version_1 =
    R"json({"backends":[{"address":"192.0.2.1:80","health":{"cause":"status",
"circuit":"open","closed_for_ms":500.0,"failures_in_a_row":1,"held_for_ms":15000.0,"history":[[1700000000000,1.5,
null],[1700000001000,2.0,"status 503"]],"hold_ms":20000.0,"passes_in_a_row":0,"probes_passed":0,"release":"served",
"since":1700000000500,"trial_requests_passed":2,"verdict":"up","why_down":"status 503","why_ejected":"5x fail",
"window":[false,true]},"name":"api-1:80","upstream":"api"}],"events":[{"healthy":false,"id":"api@api-1:80",
"reason":"removed","routes":["web"],"seq":7,"time":1700000000500,"upstream":"api","url":"http://api-1:80"}],
"kill_switch_sources":["api"],"sockets":[{"fd":5,"host":"","port":8080}],"version":1})json";

constexpr TimePoint now(1h);

void check_is_the_sample(const Result<SavedState>& saved) {
    REQUIRE(saved);
    CHECK(saved->sockets.at(0).address.to_string() == ":8080");
    CHECK(saved->sockets.at(0).fd == 5);
    CHECK(saved->events.at(0).seq == 7);
    CHECK(saved->kill_switch_sources == std::vector<std::string>{"api"});

    const upstream::HealthRecord& health = saved->backends.at(0).health;
    CHECK(health.probes.score() == 0.5);
    CHECK(health.probes.failures_in_a_row() == 1);
    CHECK(health.reason() == "5x fail");
    CHECK(health.circuit.ejected_until() == now + 15s);
    CHECK(health.circuit.data().ejection_time == 20s);
    CHECK(health.since == WallTime(1'700'000'000'500ms));
    CHECK(health.history.entries().at(0).latency == 1500us);
    CHECK(*health.history.entries().at(1).error == "status 503");
}

TEST_CASE("a saved state of version 1 is read whole, and written again") {
    const Result<SavedState> saved = decode(version_1, now);
    check_is_the_sample(saved);
    check_is_the_sample(decode(encode(*saved, now), now));
}

TEST_CASE("fields that a later release adds are ignored") {
    check_is_the_sample(decode(R"({"novelty":[1],)" + std::string(version_1.substr(1)), now));
}

TEST_CASE("a ticket key is read only if each of its numbers is a byte") {
    const auto with_first_byte = [](std::string_view number) {
        std::string text = R"({"ticket_keys":[{"age_ms":5,"bytes":[)" + std::string(number);
        for (std::size_t i = 1; i < tls::TicketKeys::Key().bytes.size(); ++i) text += ",0";
        return decode(text + "]}]," + std::string(version_1.substr(1)), now);
    };
    CHECK(with_first_byte("255")->ticket_keys.at(0).bytes.at(0) == 255);
    for (const std::string_view number : {"256", "-1", "0.5", "1e39", "true"})
        CHECK(!with_first_byte(number));
}

TEST_CASE("a saved state that is damaged, or of a later version, is refused") {
    CHECK(!decode(version_1.substr(0, 100), now));
    CHECK(!decode(R"({"version":1,"sockets":[{"fd":"five"}]})", now));
    CHECK(decode(R"({"version":99})", now)
              .error()
              .message.ends_with("it has version 99, and this program reads up to 1"));
}

}  // namespace
}  // namespace evenkeel::state
