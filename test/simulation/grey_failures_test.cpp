#include <doctest/doctest.h>
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include "world.h"

namespace evenkeel::simulation {
namespace {

constexpr std::string_view switched_off = "[upstream.passive]\ndegrade = false\nstall_detection = false\n";

template <typename T>
T median(std::vector<T> values) {
    std::ranges::sort(values);
    return values[values.size() / 2];
}

/// Gives the backends so few workers that they are this busy. Service times stay near 40 ms where that is
/// possible, and under 2 s, which leaves large pools with little traffic less busy.
void load_to(Scenario& scenario, double utilisation) {
    scenario.sigma = 0.3;
    const double each = scenario.requests_per_second / static_cast<double>(scenario.backends);
    const double workers = std::ceil(each * 0.04 / utilisation);
    const double mean = std::min(utilisation * workers / each, 2.0);
    scenario.workers = [=](std::size_t) { return static_cast<std::size_t>(workers); };
    scenario.median_latency = scaled(1s, mean / std::exp(scenario.sigma * scenario.sigma / 2));
    scenario.late_after = 4 * scenario.median_latency;
}

/// The time in which each backend gets this many requests, and at least `shortest`.
Duration time_for_each(double requests, const Scenario& scenario, Duration shortest) {
    return std::max(shortest, time_for(requests * static_cast<double>(scenario.backends), scenario));
}

/// The pools in which a single backend matters, and has enough traffic to be judged within minutes.
template <typename Visit>
void for_each_small_pool(Visit visit) {
    for_each_pool([&](const Scenario& scenario) {
        if (scenario.backends <= 20 && scenario.requests_per_second >= static_cast<double>(scenario.backends))
            visit(scenario);
    });
}

TEST_CASE("equal backends lose under 1% of their fair share") {
    struct Case {
        std::string_view title;
        double utilisation;
        std::function<void(Scenario&)> prepare;
    };
    const std::vector<Case> cases{
        {"80% busy", 0.8, [](Scenario&) {}},
        {"80% busy, 1% errors", 0.8, [](Scenario& each) { each.shared = steadily({.error_share = 0.01}); }},
        {"a wide spread of latencies", 0.4,
         [](Scenario& each) {
             each.sigma = 1;
             // With fewer, one request from the tail makes a true stall. The next test has those.
             each.workers = [count = std::max<std::size_t>(each.workers(0), 8)](std::size_t) {
                 return count;
             };
         }},
        {"a tenth are 1 s reports", 0.5, [](Scenario& each) { each.report_share = 0.1; }},
        {"30% get a quick 404", 0.5,
         [](Scenario& each) { each.shared = steadily({.rejection_share = 0.3, .is_quick_to_fail = true}); }},
        {"a scanner", 0.5,
         [](Scenario& each) {
             each.scanner_burst = 30;
             each.length = std::min<Duration>(each.length, 1h);
         }},
    };
    for (const Case& equal : cases) {
        double worst = 0;
        std::int64_t requests = 0;
        std::int64_t impairments = 0;
        std::int64_t ejections = 0;
        for_each_pool([&](Scenario scenario) {
            INFO(equal.title);
            load_to(scenario, equal.utilisation);
            scenario.length = time_for(50'000, scenario);
            equal.prepare(scenario);
            const Report report = run(scenario);
            CHECK(report.lost_share < 0.01);
            CHECK(report.unserved == 0);
            worst = std::max(worst, report.lost_share);
            requests += report.requests;
            impairments += report.impairments;
            ejections += report.ejections;
        });
        fmt::print(
            "{}: at worst {:.2f}% of the share lost; {} announcements and {} ejections in {} requests\n",
            equal.title, 100 * worst, impairments, ejections, requests);
        CHECK(1e6 * static_cast<double>(impairments) / static_cast<double>(requests) < 10);
        CHECK(1e6 * static_cast<double>(ejections) / static_cast<double>(requests) < 1);
    }
}

TEST_CASE("a missing URL that keeps step with the turns seldom degrades a backend") {
    std::int64_t announced = 0;
    double worst = 0;
    for_each_small_pool([&](Scenario scenario) {
        scenario.missing_every = static_cast<int>(scenario.backends);
        scenario.median_latency = time_for(0.1, scenario);
        scenario.sigma = 0.3;
        scenario.length = time_for(20'000, scenario);
        const Report report = run(scenario);
        announced += report.impairments;
        worst = std::max(worst, report.lost_share);
    });
    fmt::print("a missing URL in step: {} announcements, and at worst {:.1f}% of the share lost\n", announced,
               100 * worst);
    CHECK(announced <= 15);
    CHECK(worst < 0.1);
}

TEST_CASE("backends that one long request can block serve no worse than by exact turns") {
    Report graded;
    Report plain;
    const auto add = [](Report& sum, const Report& one) {
        sum.requests += one.requests;
        sum.late += one.late;
        sum.ejections += one.ejections;
    };
    for_each_small_pool([&](Scenario scenario) {
        load_to(scenario, 0.4);
        scenario.sigma = 1;
        scenario.late_after = 20 * scenario.median_latency;
        scenario.length = time_for(20'000, scenario);
        add(graded, run(scenario));
        scenario.settings += switched_off;
        add(plain, run(scenario));
    });
    fmt::print(
        "few workers and a heavy tail: {} late and {} ejections in {} requests; {} and {} without shares\n",
        graded.late, graded.ejections, graded.requests, plain.late, plain.ejections);
    CHECK(graded.late <= plain.late);
    CHECK(graded.ejections <= plain.ejections);
}

struct Fault {
    std::string_view title;
    Condition condition;
};

constexpr std::array faults{
    Fault{"answers 404 at once", {.rejection_share = 1, .is_quick_to_fail = true}},
    Fault{"fails 5%", {.error_share = 0.05}},
    Fault{"is 5 times slower", {.slowdown = 5}},
    Fault{"hangs", {.hangs = true}},
};

TEST_CASE("a grey failure harms a small part of the backend's requests, and its share returns afterwards") {
    for (const Fault& fault : faults) {
        std::vector<double> parts;
        for_each_small_pool([&](Scenario scenario) {
            INFO(fault.title);
            load_to(scenario, 0.25);
            const Duration calm = time_for_each(200, scenario, 5s);
            const Duration sick = time_for_each(2000, scenario, 15s);
            scenario.settings +=
                "response_timeout = '10s'\n[upstream.passive]\neject_for = '2s'\nmax_eject_for = '8s'\n";
            scenario.measured_from = calm;
            scenario.length = calm + sick + std::max<Duration>(sick, 30s);
            scenario.own = sickness(fault.condition, calm, calm + sick);
            const Report report = run(scenario);
            const double at_full_share = scenario.requests_per_second * to_seconds(sick) /
                                         static_cast<double>(scenario.backends) *
                                         (fault.condition.error_share > 0 ? fault.condition.error_share : 1);
            parts.push_back(static_cast<double>(report.harmed) / at_full_share);
            CHECK(parts.back() < 0.6);
            CHECK(report.first_share.back() == 1);
            CHECK(report.out_at_the_end == 0);
            CHECK(report.false_ejections == 0);
        });
        fmt::print("one {}: it harms {:.1f}% of what it would at a full share (at worst {:.0f}%)\n",
                   fault.title, 100 * median(parts), 100 * std::ranges::max(parts));
    }
}

TEST_CASE("at 80% utilisation a grey failure does not cascade") {
    for (const Fault& fault :
         {Fault{"fails 5%", {.error_share = 0.05}}, Fault{"is 1.5 times slower", {.slowdown = 1.5}},
          Fault{"rejects 10%", {.rejection_share = 0.1}}}) {
        double worst = -1;
        for_each_small_pool([&](Scenario scenario) {
            INFO(fault.title);
            load_to(scenario, 0.8);
            scenario.late_after = std::max<Duration>(1s, 20 * scenario.median_latency);
            scenario.measured_from = time_for_each(200, scenario, 5s);
            scenario.length = scenario.measured_from + time_for_each(2000, scenario, 20s);
            scenario.own = sickness(fault.condition, scenario.measured_from);
            const Report graded = run(scenario);
            scenario.settings += switched_off;
            const Report plain = run(scenario);
            const double more_late =
                static_cast<double>(graded.late - plain.late) / static_cast<double>(plain.requests);
            // Two backends are left 96% busy by the slowdown, where a queue takes minutes to clear.
            CHECK(more_late < (scenario.backends == 2 && fault.condition.slowdown > 1 ? 0.05 : 0.01));
            CHECK(graded.false_ejections <= plain.false_ejections);
            CHECK(graded.impairments <= 3 + scenario.length / 2min);
            worst = std::max(worst, more_late);
        });
        fmt::print("80% busy, and one {}: at worst {:.2f}% more requests are harmed than without shares\n",
                   fault.title, 100 * worst);
    }
}

TEST_CASE("a backend that is too small for its turns settles at a share that it can serve") {
    std::vector<double> swings;
    for_each_small_pool([&](Scenario scenario) {
        if (scenario.settings.find("round_robin") == std::string::npos) return;
        // The others have 8 workers that are half busy. With 2, it can serve half of its turns.
        scenario.sigma = 0.3;
        scenario.median_latency = time_for(4 * static_cast<double>(scenario.backends), scenario);
        if (scenario.median_latency > 1s || scenario.requests_per_second > 1000) return;
        scenario.workers = [](std::size_t backend) { return backend == 0 ? 2 : 8; };
        scenario.late_after = std::max<Duration>(1s, 10 * scenario.median_latency);
        scenario.measured_from = time_for_each(2000, scenario, 60s);
        scenario.length = 3 * scenario.measured_from;
        const Report report = run(scenario);
        const auto served = static_cast<double>(std::reduce(report.served.begin(), report.served.end()));
        CHECK(static_cast<double>(report.late) < 0.05 * served);
        std::vector<double> shares = report.first_share;
        std::ranges::sort(shares);
        const double low = shares[shares.size() / 10];
        const double high = shares[shares.size() * 9 / 10];
        CHECK(low >= 0.1);
        CHECK(high < 0.7);
        CHECK(report.impairments <= 1);
        swings.push_back(high / low);
    });
    fmt::print("a small backend's share varies by a factor of {:.1f} (at worst {:.1f})\n", median(swings),
               std::ranges::max(swings));
}

/// The grey part of `scripts/drill`, with its limits.
TEST_CASE("the drill's scenes") {
    struct Scene {
        std::string_view title;
        std::function<Condition(std::size_t, Duration)> own;
        std::int64_t most_harmed;
        std::string_view balance = "least_conn";
        double report_share = 0;
    };
    const auto pauses = [](std::size_t backend, Duration time) {
        const Duration into_turn = (time - 8s) % 1s;
        const bool is_stopped =
            time >= 8s && static_cast<std::size_t>((time - 8s) / 1s) % 6 == backend && into_turn < 600ms;
        return is_stopped ? Condition{.stopped_until = time - into_turn + 600ms} : Condition();
    };
    const std::vector<Scene> scenes{
        {"one answers 404", sickness({.rejection_share = 1, .is_quick_to_fail = true}, 8s), 30},
        {"one fails 5%", sickness({.error_share = 0.05}, 8s), 20},
        {"four fail", sickness({.error_share = 1, .is_quick_to_fail = true}, 8s, Duration::max(), 4), 60},
        {"one is 5 times slower", sickness({.slowdown = 5}, 8s), 40},
        {"one is 12 times slower amid reports", sickness({.slowdown = 12}, 8s), 40, "least_conn", 0.1},
        {"pauses", pauses, 100},
        {"pauses under round_robin", pauses, 250, "round_robin"},
        {"one hangs under round_robin", sickness({.hangs = true}, 8s), 25, "round_robin"},
    };
    for (const Scene& scene : scenes) {
        INFO(scene.title);
        std::vector<std::int64_t> harmed;
        for (std::uint64_t seed = 0; seed < 21; ++seed) {
            harmed.push_back(run({.backends = 6,
                                  .requests_per_second = 300,
                                  .length = 28s,
                                  .seed = first_seed() + seed,
                                  .settings = fmt::format("balance = '{}'\n", scene.balance),
                                  .median_latency = 40ms,
                                  .sigma = 0.3,
                                  .workers = [](std::size_t) { return 8; },
                                  .report_share = scene.report_share,
                                  .late_after = 150ms,
                                  .measured_from = 8s,
                                  .own = scene.own})
                                 .late);
        }
        fmt::print("{}: a median of {} harmed (at worst {})\n", scene.title, median(harmed),
                   std::ranges::max(harmed));
        CHECK(median(harmed) <= scene.most_harmed);
    }
}

}  // namespace
}  // namespace evenkeel::simulation
