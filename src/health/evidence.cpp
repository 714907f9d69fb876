#include "evenkeel/health/evidence.h"

#include <cmath>

namespace evenkeel::health {
namespace {

/// The long-run counts are halved when they reach this many requests.
constexpr std::int64_t long_run_requests = 512;
/// The rest of a streak stays out of the long run, or one outage would hide outliers for long afterwards.
constexpr std::int64_t counted_streak = 5;

constexpr double lowest_expected_rate = 0.01;
constexpr double outlier_margin = 0.2;

/// The log-likelihood ratio of one request.
double weight_of(bool is_bad, double rate) {
    return std::log(is_bad ? (rate + outlier_margin) / rate : (1 - rate - outlier_margin) / (1 - rate));
}

}  // namespace

double Baseline::expected_rate() const {
    return std::max({long_run.cautious_rate(), recent.rate(), lowest_expected_rate});
}

void RequestWindow::add(bool is_bad, TimePoint now) {
    bits_ = bits_ << 1 | (is_bad ? 1U : 0U);
    last_seen_ = now;
    if (is_bad) last_bad_ = now;
    if (seen_ % 5 == 0) marks_ = {seen_ == 0 ? now : marks_.back(), now};
    ++seen_;
    streak_ = is_bad ? streak_ + 1 : 0;
    if (streak_ <= counted_streak) long_run_.add(is_bad);
    if (!is_bad && long_run_.all >= long_run_requests) long_run_ = {long_run_.bad / 2, long_run_.all / 2};
}

void RequestWindow::amend(TimePoint now) {
    if (streak_ >= std::min(seen_, remembered_requests)) {
        add(true, now);
        return;
    }
    bits_ |= bits_ + 1;
    streak_ = std::countr_one(bits_);
    long_run_.bad = std::min(long_run_.bad + 1, long_run_.all);
    last_seen_ = last_bad_ = now;
}

Tally RequestWindow::before_streak() const {
    const std::int64_t counted = std::min({streak_, counted_streak, long_run_.bad});
    return long_run_ - Tally{counted, counted};
}

void Cusum::add(bool is_bad, double expected_rate, TimePoint began, TimePoint ended, Duration burst) {
    if (expected_rate > highest_informative_rate) {
        set_sum(0);
        return;
    }
    const double sum = sum_ + weight_of(is_bad, expected_rate);
    run_.add(is_bad);
    if (is_bad) {
        first_bad_began_ = std::min(first_bad_began_, began);
        last_bad_began_ = std::max(last_bad_began_, began);
        if (burst == 0s || ended >= burst_ends_) {
            burst_ends_ = ended + burst;
            burst_ceiling_ = sum;
        }
    }
    set_sum(std::min(sum, burst_ceiling_));
}

void Cusum::reweigh(double expected_rate) {
    if (expected_rate > highest_informative_rate) {
        set_sum(0);
        return;
    }
    set_sum(std::min(sum_, static_cast<double>(run_.bad) * weight_of(true, expected_rate) +
                               static_cast<double>(run_.all - run_.bad) * weight_of(false, expected_rate)));
}

void Cusum::set_sum(double sum) {
    // Evidence that could not be acted on must not pile up, or it would outlast the fault.
    sum_ = std::min(sum, 2 * threshold);
    if (sum_ <= 0) *this = {};
}

std::optional<Duration> RecentLatencies::median() const {
    if (count_ == 0) return std::nullopt;
    auto sorted = ring_;
    const std::size_t size = std::min(count_, ring_.size());
    std::nth_element(sorted.begin(), sorted.begin() + size / 2, sorted.begin() + size);
    return sorted[size / 2];
}

}  // namespace evenkeel::health
