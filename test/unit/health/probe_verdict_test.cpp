#include "evenkeel/health/probe_verdict.h"

#include <doctest/doctest.h>

#include <string>

#include "evenkeel/health/history.h"

namespace evenkeel::health {
namespace {

using config::InitialState;

/// For passes (+) and failures (-), where the verdict went down (D) or up (U).
std::string changes(ProbeVerdict&& verdict, std::string_view results, int window = 0,
                    double* score = nullptr) {
    config::HealthCheck settings;
    settings.healthy_threshold = 2;
    settings.unhealthy_threshold = 3;
    settings.score_window = window;
    std::string told;
    for (const char result : results) {
        const bool is_new = verdict.record(result == '+', settings);
        const char direction = verdict.is_up() ? 'U' : 'D';
        told += is_new ? direction : '.';
    }
    if (score != nullptr) *score = verdict.score();
    return told;
}

TEST_CASE("a verdict starts up, and changes only on results in a row") {
    CHECK(changes(ProbeVerdict(), "+++") == "...");
    CHECK(changes(ProbeVerdict(), "----+++") == "..D..U.");
    CHECK(changes(ProbeVerdict(), "--+--+--") == "........");
    CHECK(changes(ProbeVerdict(), "---+-+-++") == "..D.....U");
}

TEST_CASE("a backend that starts as checking is up on its first pass, unless it has been found down") {
    CHECK(!ProbeVerdict(InitialState::checking).is_up());
    CHECK(changes(ProbeVerdict(InitialState::checking), "--+") == "..U");
    CHECK(changes(ProbeVerdict(InitialState::checking), "---++") == "..D.U");
}

TEST_CASE("a score window replaces the thresholds") {
    double score = 0;
    CHECK(changes(ProbeVerdict(), "+----+", 4, &score) == "....DU");
    CHECK(score == 0.25);
    CHECK(changes(ProbeVerdict(), "+-", 4, &score) == "..");
    CHECK(score == 0.5);
    CHECK(changes(ProbeVerdict(), "-", 4, &score) == "D");
    CHECK(score == 0);
    CHECK(changes(ProbeVerdict(), "+--", 0, &score) == "...");
    CHECK(score == 1);
}

TEST_CASE("a history keeps the latest probes, and sums up those") {
    History history;
    history.add(WallTime(1s), 9ms, "refused", 2);
    history.add(WallTime(2s), 1ms, std::nullopt, 2);
    history.add(WallTime(3s), 2ms, "status 503", 2);

    CHECK(history.entries().front().time == WallTime(2s));
    CHECK(*history.entries().back().error == "status 503");
    const History::Summary summary = history.summary();
    CHECK(summary.total == 2);
    CHECK(summary.passed == 1);
    CHECK(summary.total_latency == 3ms);
    CHECK(summary.latest == WallTime(3s));
}

}  // namespace
}  // namespace evenkeel::health
