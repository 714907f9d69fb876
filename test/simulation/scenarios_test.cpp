#include <doctest/doctest.h>
#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "world.h"

namespace evenkeel::simulation {
namespace {

/// False ejections in a million requests, over all pools, once `prepare` has set their scene.
template <typename Prepare>
double false_ejection_rate(std::string_view title, Prepare prepare) {
    std::int64_t requests = 0;
    std::int64_t ejections = 0;
    for_each_pool([&](Scenario scenario) {
        scenario.length = time_for(100'000, scenario);
        prepare(scenario);
        const Report report = run(scenario);
        CHECK(report.unserved == 0);
        requests += report.requests;
        ejections += report.false_ejections;
    });
    fmt::print("{}: {} false ejections in {} requests\n", title, ejections, requests);
    return 1e6 * static_cast<double>(ejections) / static_cast<double>(requests);
}

/// Long enough for every backend to have had some requests.
Duration warm_up(const Scenario& scenario) {
    return std::max<Duration>(2s, time_for(100 * static_cast<double>(scenario.backends), scenario));
}

TEST_CASE("equal backends are ejected less than once in a million requests") {
    for (const double errors : {0.0, 0.001, 0.01}) {
        CHECK(false_ejection_rate(fmt::format("{}% errors, collector pauses", 100 * errors),
                                  [&](Scenario& scenario) {
                                      scenario.collector_pauses = true;
                                      scenario.shared = steadily({.error_share = errors});
                                  }) < 1);
    }
}

TEST_CASE("a URL that fails everywhere ejects fewer than ten in a million requests") {
    for (const double share : {0.05, 0.1, 0.2, 0.3, 0.5, 0.7}) {
        CHECK(false_ejection_rate(
                  fmt::format("a steady {}% to a bad URL", 100 * share),
                  [&](Scenario& scenario) { scenario.shared = steadily({.error_share = share}); }) < 10);
    }
}

TEST_CASE("also where one backend serves and the other stands by") {
    for (const double share : {0.05, 0.3, 0.7}) {
        CHECK(false_ejection_rate(fmt::format("a standby, and {}% to a bad URL", 100 * share),
                                  [&](Scenario& scenario) {
                                      scenario.backends = 2;
                                      scenario.settings = "balance = 'first'\n";
                                      scenario.shared = steadily({.error_share = share});
                                  }) < 10);
    }
}

TEST_CASE("so does one whose share comes and goes") {
    CHECK(false_ejection_rate("5% to 70% to a bad URL, on and off", [](Scenario& scenario) {
              scenario.shared = [period = time_for(5000, scenario)](Duration time) {
                  constexpr std::array shares{0.0, 0.7, 0.0, 0.3, 0.05, 0.5, 0.0, 0.15};
                  return Condition{.error_share = shares.at(time / period % shares.size())};
              };
          }) < 10);
    CHECK(false_ejection_rate("bursts of 30 to a bad URL", [](Scenario& scenario) {
              scenario.bad_burst = 30;
              scenario.length = std::min<Duration>(scenario.length, 1h);
          }) < 10);
}

TEST_CASE("a shared dependency that fails or slows down ejects next to no one") {
    for (const Condition outage : {Condition{.error_share = 1}, Condition{.delay = 2s}}) {
        CHECK(false_ejection_rate(outage.delay > 0s ? "a slow dependency" : "a failing dependency",
                                  [&](Scenario& scenario) {
                                      scenario.shared = [=, third = scenario.length / 3](Duration time) {
                                          return time / third == 1 ? outage : Condition();
                                      };
                                  }) < 1);
    }
}

TEST_CASE("a sick backend is found after a few requests, alone or amid a bad URL") {
    struct Case {
        std::string_view title;
        Condition condition;
        double bad_url_share;
        std::int64_t most_harmed;
    };
    for (const Case& sick :
         {Case{"fails", {.error_share = 1}, 0, 10}, Case{"refuses", {.refuses = true}, 0, 10},
          Case{"fails 30%", {.error_share = 0.3}, 0, 50}, Case{"is slow", {.delay = 800ms}, 0, 20},
          Case{"fails amid a steady 30% to a bad URL", {.error_share = 1}, 0.3, 100}}) {
        std::vector<std::int64_t> harmed;
        for_each_pool([&](Scenario scenario) {
            INFO(sick.title);
            scenario.length = 2 * warm_up(scenario) + 30s;
            scenario.shared = steadily({.error_share = sick.bad_url_share});
            scenario.own = sickness(sick.condition, warm_up(scenario));
            const Report report = run(scenario);
            CHECK(report.ejections > report.false_ejections);
            // What it was given before its first answers, or in the seconds that slowness must last, is lost.
            const double unavoidable = scenario.requests_per_second / static_cast<double>(scenario.backends) *
                                       (sick.condition.delay > 0s ? 3 : 0.1);
            CHECK(report.harmed_before_ejection <= sick.most_harmed + static_cast<std::int64_t>(unavoidable));
            harmed.push_back(report.harmed_before_ejection);
        });
        std::ranges::sort(harmed);
        fmt::print("one {}: a median of {} requests harmed before it is ejected\n", sick.title,
                   harmed[harmed.size() / 2]);
    }
}

TEST_CASE("live traffic never empties a pool, and every recovered backend returns") {
    for (const Condition condition : {Condition{.error_share = 1}, Condition{.error_share = 0.4},
                                      Condition{.refuses = true}, Condition{.delay = 1s}}) {
        for_each_pool([&](Scenario scenario) {
            // One after another falls sick, until all are; then all recover.
            const Duration sick_for = warm_up(scenario) / 2;
            scenario.settings += "[upstream.passive]\neject_for = '1s'\nmax_eject_for = '4s'\n";
            scenario.length = 2 * sick_for + 20s + warm_up(scenario) / 4;
            scenario.own = [=, count = static_cast<int>(scenario.backends)](std::size_t backend,
                                                                            Duration time) {
                return time >= sick_for * static_cast<int>(backend) / count && time < 2 * sick_for
                           ? condition
                           : Condition();
            };
            const Report report = run(scenario);
            CHECK(report.fewest_healthy > 0);
            CHECK(report.unserved == 0);
            CHECK(report.out_at_the_end == 0);
        });
    }
}

TEST_CASE("rolling restarts eject no bystander, and lengthen no ejection") {
    for_each_pool([](Scenario scenario) {
        if (scenario.requests_per_second > 1000 ||
            scenario.requests_per_second < static_cast<double>(scenario.backends))
            return;
        // Three rounds, in which each fifth of the pool in turn is away for 4 s of every 10.
        const auto groups = static_cast<std::int64_t>(std::min<std::size_t>(scenario.backends, 5));
        scenario.settings += "[upstream.health_check]\ninterval = '1s'\n";
        scenario.length = 3 * groups * 10s + 20s;
        scenario.own = [=](std::size_t backend, Duration time) {
            const std::int64_t step = time / 10s;
            return Condition{.refuses = step < 3 * groups &&
                                        step % groups == static_cast<std::int64_t>(backend) % groups &&
                                        time % 10s < 4s};
        };
        const Report report = run(scenario);
        CHECK(report.false_ejections == 0);
        CHECK(report.unserved == 0);
        CHECK(report.longest_ejection <= 10s);
        CHECK(report.out_at_the_end == 0);
    });
}

}  // namespace
}  // namespace evenkeel::simulation
