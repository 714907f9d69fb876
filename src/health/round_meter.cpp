#include "evenkeel/health/round_meter.h"

#include <cmath>

namespace evenkeel::health {
namespace {

/// Workers report in batches this far apart. A round spans at least two.
constexpr Duration report_delay = 50ms;
/// The standard error of a round's latency under a limit, which is small beside the effect of a cut.
constexpr double precision = 0.07;

}  // namespace

void RoundMeter::record(TimePoint began, Duration latency) {
    if (began < admitted_since_) return;
    --answers_to_skip_;
    if (began + latency < sums_.begins || began + latency >= sums_.ends) return;
    const double seconds = positive_seconds(latency);
    const double deviation = std::log(seconds) - sums_.mean_log;
    sums_.mean_log += deviation / ++sums_.answers;
    sums_.squared_deviations += deviation * deviation * (1 - 1 / sums_.answers);
    sums_.busy_seconds += std::min(seconds, parked_after * std::exp(sums_.mean_log));
}

std::optional<RoundMeter::Round> RoundMeter::advance(int outstanding, std::optional<int> limit,
                                                     TimePoint now) {
    if (!limit) {
        admitted_since_ = TimePoint::min();
    } else if (outstanding <= *limit) {
        admitted_since_ = std::min(admitted_since_, now);
    }
    if (admitted_since_ > now || answers_to_skip_ > 0) return std::nullopt;
    sums_.begins = std::min(sums_.begins, now);
    sums_.outstanding_sum += outstanding;
    ++sums_.readings;
    if (!has_enough_answers()) return std::nullopt;

    const double latency = std::exp(sums_.mean_log);
    const double variance = sums_.squared_deviations / sums_.answers;
    const Duration shortest = std::max(2 * report_delay, scaled(1s, std::min(latency, last_latency_)));
    if (now - sums_.begins >= shortest && (!limit || std::sqrt(variance / sums_.answers) <= precision)) {
        sums_.ends = std::min(sums_.ends, now);
    }
    if (sums_.ends > now - report_delay) return std::nullopt;

    const double seconds = to_seconds(sums_.ends - sums_.begins);
    const double in_flight = sums_.outstanding_sum / sums_.readings;
    const double active = std::min(sums_.busy_seconds / seconds, std::max(1.0, in_flight));
    const Round round{.began = sums_.begins,
                      .ended = now,
                      .answers = sums_.answers,
                      .throughput = sums_.answers / seconds,
                      .latency = latency,
                      .variance = variance,
                      .active = active,
                      .parked = std::max(0.0, in_flight - active),
                      .outstanding = static_cast<double>(outstanding)};
    sums_ = {.begins = now};
    last_latency_ = latency;
    return round;
}

void RoundMeter::restart(double answers) {
    sums_ = {};
    admitted_since_ = TimePoint::max();
    answers_to_skip_ = answers;
}

}  // namespace evenkeel::health
