#pragma once

#include <cstdint>
#include <functional>
#include <limits>
#include <vector>

/// Backends with finite workers, and their clients, under the real concurrency limit. Times are in seconds.
/// The same scene always gives the same outcome.
namespace evenkeel::simulation::queueing {

inline constexpr double never = std::numeric_limits<double>::infinity();
inline constexpr int unlimited = 1'000'000;

/// A quantity that changes with time.
using Curve = std::function<double(double time)>;

inline Curve constant(double value) {
    return [=](double) { return value; };
}

inline Curve step(double usual, double value, double from, double until = never) {
    return [=](double time) { return time >= from && time < until ? value : usual; };
}

struct Pool {
    int backends = 6;
    int workers = 8;
    double median = 0.04;  ///< Service times are log-normal.
    double sigma = 0.3;
    double report_share = 0;  ///< These take `report_time` instead.
    double report_time = 1;
    bool shares_workers = false;  ///< Processor sharing, rather than first in, first out.
    bool round_robin = false;     ///< Rather than least connections.

    double mean_service() const;
    double capacity() const { return backends * workers / mean_service(); }
};

struct Scene {
    Pool pool = {};
    double length = 0;
    /// The outcome counts from this time, and until that.
    double from = 0;
    double until = never;

    Curve rate = constant(0);     ///< Poisson arrivals a second.
    Curve clients = constant(0);  ///< Each asks again once it has an answer, and 10 ms after a refusal.
    Curve parked = constant(0);   ///< Long polls, which count as outstanding and load no backend.
    double patience = never;      ///< Clients give up after this. Backends still do the work.
    bool notices_leaving = true;

    Curve slowdown = constant(1);    ///< Multiplies service times.
    Curve dependency = constant(0);  ///< Adds to them.
    bool dependency_varies = false;  ///< Log-normally, like the service time.
    Curve present = constant(1);     ///< The share of the backends that get new requests.
    /// When an answer that is due at `time` is really given. For first in, first out only.
    std::function<double(int backend, double time)> thaw = [](int, double time) { return time; };
    Curve machine_paused = constant(0);  ///< Requests and the limit wait while this is not 0.
};

struct Outcome {
    double requests = 0;
    double refused = 0;
    double late = 0;  ///< Admitted, and not answered within 1 s.
    double goodput = 0;
    double mean_latency = 0;
    double last_limited = 0;     ///< In the whole scene.
    double longest_silence = 0;  ///< Between two answers.
};

Outcome run(const Scene& scene, std::uint64_t seed);

}  // namespace evenkeel::simulation::queueing
