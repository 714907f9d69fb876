#include "evenkeel/health/stall_detector.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "wording.h"

namespace evenkeel::health {
namespace {

using State = Stall::State;

constexpr double overdue_factor = 2.5;
/// A shorter wait may be only the scheduler's doing.
constexpr Duration shortest_overdue = 50ms;

/// A stall is so many overdue requests in a row that chance gives it about once in a million: three, where
/// hardly any request is overdue.
constexpr double chance_of_stall = 2e-6;
constexpr double lowest_overdue_rate = 0.01;
constexpr std::int64_t requests_in_period = 512;
constexpr std::size_t most_counted_once = 32;

constexpr Duration ejects_after = 5s;
constexpr int trials_that_eject = 3;
/// Tied requests give no chance for a trial, so those that are held must do.
constexpr int tied_that_confirm = 3;
constexpr Duration tied_confirm_after = 2s;

/// Any number of long polls on one URL say as little as one does.
bool is_evidence(Stall& stall, const RequestTraits& request, StallDetector::Precedent precedent) {
    using enum StallDetector::Precedent;
    if (precedent == unknown || precedent == prompt_url) return true;
    const std::uint32_t key = precedent == prompt_kind ? request.url : request.kind;
    if (std::ranges::count(stall.counted_once, key) != 0) return false;
    if (stall.counted_once.size() < most_counted_once) stall.counted_once.push_back(key);
    return true;
}

}  // namespace

Duration StallDetector::overdue_after(Duration median_latency) {
    return std::max(scaled(median_latency, overdue_factor), shortest_overdue);
}

void StallDetector::configure(bool is_enabled, std::span<HealthState* const> backends, TimePoint now) {
    stalled_.clear();
    for (HealthState* backend : backends) {
        if (!backend->is_stalled() && backend->impairment.kind == Impairment::Kind::stalled)
            backend->stall = {.state = State::confirmed, .first_began = now, .suspected_at = now};
        if (backend->is_stalled()) stalled_.push_back(backend);
        if (!is_enabled) reset(*backend);
    }
}

void StallDetector::record_overdue(HealthState& backend, const Outcome& overdue, Precedent precedent,
                                   Duration median_latency, TimePoint now) {
    Stall& stall = backend.stall;
    if (++stall.overdue == 1 && !backend.is_stalled()) {
        stall.first_began = overdue.began;
        stall.peers_at_start = overdue_.total;
    }
    const bool is_trial = backend.is_stalled() && overdue.began > stall.suspected_at;
    if (!is_evidence(stall, overdue.request, precedent)) return;
    ++stall.evidence;
    stall.latest_began = std::max(stall.latest_began, overdue.began);
    if (overdue.tie != Tie::none) ++stall.tied;
    if (is_trial) ++stall.trials;
    if (backend.is_stalled()) return;

    // A backend that is always this slow is working, and overdue requests are reported in bunches.
    const Duration own_usual = std::ranges::min(backend.latest_service_times);
    const bool is_silent = now - stall.first_began >= scaled(own_usual, overdue_factor) &&
                           now - backend.last_finished >= overdue_after(median_latency) / 2;
    if (!is_silent || latest_prompt_began_ <= stall.first_began || !is_improbable(stall)) return;
    stall.suspected_at = now;
    stalled_.push_back(&backend);
    set_state(backend, State::suspected);
}

bool StallDetector::is_improbable(const Stall& stall) const {
    const double rate = std::max({lowest_overdue_rate, overdue_.recent().cautious_rate(),
                                  (overdue_.total - stall.peers_at_start).rate()});
    return rate <= highest_informative_rate && std::pow(rate, stall.evidence) <= chance_of_stall;
}

void StallDetector::record_finished(HealthState& backend, const Outcome& outcome, TimePoint now) {
    backend.last_finished = now;
    if (outcome.latency) backend.latest_service_times = {*outcome.latency, backend.latest_service_times[0]};
    if (!outcome.was_overdue) {
        overdue_.total.add(false);
        latest_prompt_began_ = std::max(latest_prompt_began_, outcome.began);
        if (overdue_.total.all - overdue_.period_began.all >= requests_in_period) overdue_.begin_period();
    }
    const int overdue = backend.stall.overdue;
    if (overdue == 0 && !backend.is_stalled()) return;
    // A stall that a held request ends was real, and says nothing of what is usual.
    if (!backend.is_stalled() || !outcome.was_overdue)
        overdue_.total = overdue_.total + Tally{overdue, overdue};
    reset(backend);
}

void StallDetector::reset(HealthState& backend) {
    if (std::exchange(backend.stall, {}).state == State::none) return;
    std::erase(stalled_, &backend);
    on_change_(backend);
}

void StallDetector::begin_trial(HealthState& backend, TimePoint now) {
    if (!backend.is_stalled()) return;
    backend.stall = {.first_began = now, .suspected_at = now};
    set_state(backend, State::suspected);
}

std::vector<HealthState*> StallDetector::advance(TimePoint now) {
    std::vector<HealthState*> to_eject;
    for (HealthState* backend : stalled_) {
        const Stall& stall = backend->stall;
        const Duration lasted = now - stall.suspected_at;
        const bool peers_answer =
            latest_prompt_began_ > std::max(stall.latest_began, stall.suspected_at + lasted / 2);
        if (!backend->is_eligible() || !peers_answer) continue;
        const bool holds_tied = stall.tied >= tied_that_confirm;
        if (stall.state == State::suspected) {
            if ((stall.trials > 0 && lasted >= trial_period) || (holds_tied && lasted >= tied_confirm_after))
                set_state(*backend, State::confirmed);
        } else if (lasted >= ejects_after && (stall.trials >= trials_that_eject || holds_tied)) {
            to_eject.push_back(backend);
        }
    }
    return to_eject;
}

void StallDetector::set_state(HealthState& backend, State state) {
    backend.stall.state = state;
    on_change_(backend);
}

std::string describe_stall(const Stall& stall, Duration median_latency, TimePoint now) {
    return fmt::format(
        "it has held {} request{} for up to {} and finished none, while the other backends answer in {}",
        stall.overdue, stall.overdue == 1 ? "" : "s",
        format_duration(std::chrono::round<std::chrono::milliseconds>(now - stall.first_began)),
        in_words(median_latency));
}

}  // namespace evenkeel::health
