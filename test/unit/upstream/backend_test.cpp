#include "evenkeel/upstream/backend.h"

#include <doctest/doctest.h>

#include <ostream>

#include "evenkeel/config/load.h"
#include "evenkeel/health/health_state.h"

namespace evenkeel::upstream {
namespace {

using health::Circuit;

struct Published {
    bool publish(bool is_verdict_awaited = false) {
        return backend.publish(state, is_verdict_awaited, std::nullopt, now);
    }

    config::Upstream settings =
        config::parse(
            "[[listener]]\nlisten = ':1'\n[[upstream]]\nname = 'api'\nbackends = 'a:80'\n"
            "health_check = {score_window = 2}",
            "test")
            ->upstreams.at(0);
    SocketAddress address{*IpAddress::parse("192.0.2.1"), 80};
    Backend backend{settings, {.address = HostPort{"a", 80}}, address, 1};
    health::HealthState state;
    TimePoint now{1h};
};

TEST_CASE_FIXTURE(Published, "an ejection reaches the atomics, the record and the next process") {
    state.circuit.open(health::Failure::reset, now, settings.passive);
    state.why_ejected = "5x fail";
    CHECK(publish());

    Backend successor(settings, {.address = HostPort{"a", 80}}, address, 1);
    successor.start_from(backend.save().health, settings);
    for (const Backend* each : {&backend, &successor}) {
        CHECK(each->is_up.load());
        CHECK(each->circuit.load() == Circuit::State::open);
        CHECK(each->ejected_for.load() == health::Failure::reset);
        CHECK(each->save().health.reason() == "5x fail");
    }
}

TEST_CASE_FIXTURE(Published, "a slow start begins when a backend returns") {
    state.circuit.open(health::Failure::reset, now, settings.passive);
    publish();
    CHECK(backend.joined_at.load() == TimePoint::min());
    now += 10s;
    state.circuit.begin_trial(Circuit::Release::expired);
    CHECK(publish());
    CHECK(backend.joined_at.load() == now);
}

TEST_CASE_FIXTURE(Published, "pools are updated only for a change of health, score or wait") {
    CHECK(!state.probes.record(true, *settings.probes()));
    CHECK(!publish());
    SUBCASE("a pending ejection only pauses the backend") {
        state.pending_ejection = health::PendingEjection{};
        CHECK(!publish());
        CHECK(backend.is_paused.load());
    }
    SUBCASE("a new score") {
        CHECK(!state.probes.record(false, *settings.probes()));
        CHECK(publish());
        CHECK(backend.score.load() == 0.5);
    }
    SUBCASE("a wait for a verdict") {
        CHECK(publish(true));
        CHECK(!backend.is_available());
    }
    SUBCASE("the cluster's votes") {
        state.votes = {.up = 0, .cast = 2, .needed_percent = 51};
        CHECK(publish());
        CHECK(!backend.is_up.load());
        CHECK(backend.verdict.load() == health::ProbeVerdict::State::up);
    }
}

}  // namespace
}  // namespace evenkeel::upstream
