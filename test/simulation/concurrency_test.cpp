#include <doctest/doctest.h>
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <string>
#include <utility>
#include <vector>

#include "queueing.h"
#include "world.h"

namespace evenkeel::simulation::queueing {
namespace {

constexpr std::array pools{
    Pool{},
    Pool{.round_robin = true},
    Pool{.shares_workers = true},
    Pool{.sigma = 1},
    Pool{.report_share = 0.1},
    Pool{.backends = 2, .workers = 1, .median = 0.001},
    Pool{.backends = 2, .workers = 4, .median = 2},
    Pool{.backends = 3, .workers = 64, .median = 0.5},
    Pool{.backends = 1000, .workers = 1, .median = 2},
};

Outcome play(const Scene& scene) {
    return run(scene, first_seed());
}

/// About what a round of measuring takes. Scenes are laid out in these, so that they suit every pool.
double beat(const Pool& pool) {
    return std::max({0.15, 1.5 * pool.mean_service(), 60 / pool.capacity()});
}

template <typename Visit>
void for_each_pool(Visit visit) {
    for (const Pool& pool : pools) {
        INFO("pool ", &pool - pools.data());
        visit(pool, pool.capacity(), beat(pool));
    }
}

/// Gathers how well lasting overloads were held.
class Overloads {
public:
    explicit Overloads(std::string title) : title_(std::move(title)) {}

    /// Against the capacity and the service time at the end of the scene.
    void add(const Scene& scene) {
        const Outcome outcome = play(scene);
        const double slowdown = scene.slowdown(scene.length);
        const double present = std::round(scene.present(scene.length) * scene.pool.backends);
        const double capacity = scene.pool.capacity() / slowdown * present / scene.pool.backends;
        const double goodput = outcome.goodput / capacity;
        const double latency = outcome.mean_latency / (scene.pool.mean_service() * slowdown);
        CHECK(goodput > 0.8);
        goodputs_.push_back(goodput);
        latencies_.push_back(latency);
    }

    void check() {
        std::ranges::sort(goodputs_);
        std::ranges::sort(latencies_);
        const std::size_t middle = goodputs_.size() / 2;
        fmt::print("{}: goodput {:.0f}% (worst {:.0f}%), latency {:.1f} times the unqueued (worst {:.1f})\n",
                   title_, 100 * goodputs_[middle], 100 * goodputs_.front(), latencies_[middle],
                   latencies_.back());
        CHECK(goodputs_[middle] > 0.95);
        CHECK(latencies_[middle] < 2);
        // A search can mistake noise for the knee, and the latency is then high until the next one.
        CHECK(latencies_[latencies_.size() - 3] < 2.5);
    }

private:
    std::string title_;
    std::vector<double> goodputs_;
    std::vector<double> latencies_;
};

/// `prepare` sets a scene in which all has happened by beat 70.
template <typename Prepare>
void check_overload(std::string title, Prepare prepare) {
    INFO(title);
    Overloads overloads(title);
    for_each_pool([&](const Pool& pool, double capacity, double beat) {
        Scene scene{.pool = pool, .length = 175 * beat, .from = 105 * beat};
        prepare(scene, capacity, beat);
        overloads.add(scene);
    });
    overloads.check();
}

TEST_CASE("a slowdown to two thirds of the demand harms little more than the third that cannot be served") {
    const Outcome outcome = play({.length = 32,
                                  .from = 8,
                                  .until = 28,
                                  .rate = constant(300),
                                  .patience = 2,
                                  .slowdown = step(1, Pool().capacity() / 200, 8, 28)});
    const double floor = outcome.requests - 20 * 200;
    fmt::print("slowdown to two thirds: {} harmed, against a floor of {}\n", outcome.refused + outcome.late,
               floor);
    CHECK(outcome.refused + outcome.late < floor + 250);
}

TEST_CASE("too much demand is held near the capacity, with a short queue") {
    for (const double demand : {1.1, 2.0}) {
        check_overload(fmt::format("{} times the capacity", demand),
                       [&](Scene& scene, double capacity, double beat) {
                           scene.rate = step(0.6 * capacity, demand * capacity, 20 * beat);
                       });
    }
    check_overload("too much from the start",
                   [](Scene& scene, double capacity, double) { scene.rate = constant(1.5 * capacity); });
}

TEST_CASE("also when clients give up, and the backends still do their work") {
    for (const bool is_noticed : {false, true}) {
        Overloads overloads(
            fmt::format("10 times the capacity, clients leave {}", is_noticed ? "openly" : "unnoticed"));
        for_each_pool([&](const Pool& pool, double capacity, double) {
            if (pool.median > 0.1) return;
            overloads.add({.pool = pool,
                           .length = 45,
                           .from = 33,
                           .rate = step(0.6 * capacity, 10 * capacity, 8),
                           .patience = 2,
                           .notices_leaving = is_noticed});
        });
        overloads.check();
    }
}

TEST_CASE("also when a fixed number of clients come back at once") {
    // Refusals every 10 ms make slow pools slow to simulate, and change nothing.
    for (const double from : {0.0, 8.0}) {
        Overloads overloads(fmt::format("closed loop after {} s", from));
        for_each_pool([&](const Pool& pool, double, double) {
            // Shared workers slow down even the very first requests, so no latency is known to be unqueued.
            if (pool.median > 0.1 || (from == 0 && pool.shares_workers)) return;
            const int workers = pool.backends * pool.workers;
            overloads.add({.pool = pool,
                           .length = 35,
                           .from = 20,
                           .clients = step(workers / 2.0, 4 * workers + 60, from)});
        });
        overloads.check();
    }
}

TEST_CASE("the limit follows the capacity") {
    check_overload("backends slow down", [](Scene& scene, double capacity, double beat) {
        scene.rate = constant(0.6 * capacity);
        scene.slowdown = step(1, 3, 20 * beat);
    });
    check_overload("they slow down in an overload", [](Scene& scene, double capacity, double beat) {
        scene.rate = step(0.6 * capacity, 1.5 * capacity, 20 * beat);
        scene.slowdown = step(1, 2, 70 * beat);
    });
    check_overload("they speed up in an overload", [](Scene& scene, double capacity, double beat) {
        scene.rate = step(0.3 * capacity, 1.5 * capacity, 20 * beat);
        scene.slowdown = step(2, 1, 70 * beat);
    });
    check_overload("half leave in an overload", [](Scene& scene, double capacity, double beat) {
        scene.rate = step(0.6 * capacity, 1.5 * capacity, 20 * beat);
        scene.present = step(1, 0.5, 70 * beat);
    });
}

TEST_CASE("long polls do not shut out other requests") {
    check_overload("5,000 long polls", [](Scene& scene, double capacity, double beat) {
        const double swing = scene.pool.backends * scene.pool.workers / 2.0;
        scene.rate = step(0.6 * capacity, 1.5 * capacity, 30 * beat);
        scene.parked = [=](double time) { return 5000 + swing * std::sin(time / beat / 60); };
    });
    for (const double from : {8.2, 15.0}) {
        const double capacity = Pool().capacity();
        const Outcome outcome = play({.length = 25,
                                      .from = 5,
                                      .rate = step(0.6 * capacity, 2 * capacity, 8),
                                      .parked = step(0, 1000, from)});
        fmt::print("1,000 sudden long polls: no answer for {:.2f} s\n", outcome.longest_silence);
        CHECK(outcome.longest_silence < 0.5);
    }
}

TEST_CASE("nor are long polls taken for a queue, even if most requests are long polls") {
    const Outcome outcome =
        play({.pool = {.workers = unlimited, .median = 0.006, .report_share = 0.6, .report_time = 10},
              .length = 120,
              .rate = constant(35)});
    CHECK(outcome.refused == 0);
}

TEST_CASE("the limit lifts soon after the overload") {
    std::vector<double> waits;
    for_each_pool([&](const Pool& pool, double capacity, double beat) {
        const double ends = 60 * beat;
        const Outcome outcome = play({.pool = pool,
                                      .length = ends + 15 + 30 * beat,
                                      .rate = step(0.5 * capacity, 2 * capacity, 20 * beat, ends)});
        CHECK(outcome.refused > 0);
        CHECK(outcome.last_limited < ends + 12 + 15 * beat);
        waits.push_back(outcome.last_limited - ends);
    });
    std::ranges::sort(waits);
    fmt::print("the limit lifts after {:.1f} s (worst {:.0f} s)\n", waits[waits.size() / 2], waits.back());
    CHECK(waits[waits.size() / 2] < 6);
    const Outcome idle = play({.length = 40, .rate = [](double time) {
                                   return time < 5 ? 500 : time < 15 ? 2000 : 0;
                               }});
    CHECK(idle.last_limited < 26);
}

TEST_CASE("calm traffic is never refused") {
    for_each_pool([](const Pool& pool, double capacity, double beat) {
        CHECK(play({.pool = pool, .length = 400 * beat, .rate = constant(0.8 * capacity)}).refused == 0);
    });
    for (const Pool& pool : {Pool{.backends = 2, .workers = 1, .median = 1.5},
                             Pool{.backends = 200, .workers = 64, .median = 0.98}}) {
        const double rate = 0.8 * pool.capacity();
        INFO(rate, " requests a second");
        CHECK(
            play({.pool = pool, .length = 150'000 / std::max(rate, 10.0), .rate = constant(rate)}).refused ==
            0);
    }
}

TEST_CASE("nor are bursts, or requests around a pause") {
    // Half a second in every seven, from the third on.
    const auto pause_left = [](double time) { return std::max(0.0, 0.5 - std::fmod(time + 4, 7)); };
    for_each_pool([&](const Pool& pool, double capacity, double beat) {
        const Scene calm{.pool = pool, .length = 20 + 30 * beat, .rate = constant(0.6 * capacity)};

        Scene bursts = calm;
        bursts.rate = [&](double time) { return capacity * (pause_left(time) > 0.2 ? 4 : 0.6); };
        CHECK(play(bursts).refused == 0);

        Scene hung = calm;
        hung.rate = constant(0.35 * capacity);
        hung.thaw = [](int backend, double time) { return backend == 0 && time > 5 ? never : time; };
        CHECK(play(hung).refused == 0);

        Scene one_pauses = calm;
        one_pauses.thaw = [&](int backend, double time) {
            return backend == 0 ? time + pause_left(time) : time;
        };
        CHECK(play(one_pauses).refused == 0);

        Scene all_pause = calm;
        all_pause.thaw = [&](int, double time) { return time + pause_left(time); };
        CHECK(play(all_pause).refused == 0);
        all_pause.machine_paused = pause_left;
        CHECK(play(all_pause).refused == 0);
    });
}

/// The percentage refused in the minute after a dependency begins to add `delay`.
double lost_to_dependency(double rate, const Curve& delay) {
    const Outcome outcome =
        play({.pool = {.workers = unlimited},
              .length = 70,
              .from = 10,
              .rate = constant(rate),
              .dependency = [&](double time) { return time < 10 ? 0 : delay(time - 10); }});
    return 100 * outcome.refused / outcome.requests;
}

TEST_CASE("a slow dependency is no overload") {
    for (const double rate : {3.0, 30.0, 300.0, 2000.0}) {
        for (const double delay : {0.2, 2.0}) {
            INFO(rate, " requests a second, ", delay, " s");
            const auto ramp = [=](double seconds) {
                return [=](double time) { return delay * std::min(1.0, time / seconds); };
            };
            const double stepped = lost_to_dependency(rate, step(0, delay, 0, 30));
            const double toggled =
                lost_to_dependency(rate, [=](double time) { return std::fmod(time, 6) < 3 ? delay : 0; });
            const double ramped = lost_to_dependency(rate, ramp(20));
            const double steep = lost_to_dependency(rate, ramp(5));
            fmt::print(
                "a dependency adds {} s at {} a second: {:.1f}% refused as a step, {:.1f}% on and off, "
                "{:.1f}% over 20 s, {:.1f}% over 5 s\n",
                delay, rate, stepped, toggled, ramped, steep);
            CHECK(stepped < 1);
            CHECK(toggled < 1);
            // A ramp looks just like a growing queue, so it costs a trial.
            CHECK(ramped < 2);
            CHECK(steep < 10);
        }
    }
}

}  // namespace
}  // namespace evenkeel::simulation::queueing
