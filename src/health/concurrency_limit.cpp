#include "evenkeel/health/concurrency_limit.h"

#include <algorithm>
#include <cmath>

namespace evenkeel::health {
namespace {

/// A longer gap between calls is a pause of this machine, which says nothing about the backends.
constexpr Duration longest_tick = 250ms;

/// Ratios between two rounds: one that noise often reaches, one that it seldom does, and one that alarms.
constexpr double slight_change = 1.15;
constexpr double clear_change = 1.3;
constexpr double doubling = 2;
/// A burst or a collector's pause is over sooner.
constexpr Duration shortest_overload = 750ms;
/// Chance builds a queue nearly this long at 80% utilisation, and a longer one if service times vary.
constexpr double chance_queue = 40;
/// A delay that stays level for this many rounds, and this long, is the new base.
constexpr int level_rounds = 12;
constexpr Duration level_time = 3s;
/// The first rounds see mostly the quick requests, so they are no base to compare with.
constexpr int warm_up_rounds = 8;
/// Weights of a round in moving averages. What a growing queue would drag along rises slowly.
constexpr double quick_weight = 0.25;
constexpr double slow_weight = 0.02;
/// For how long a dependency that was getting slower is expected to go on so.
constexpr Duration drift_memory = 20s;

constexpr Duration shortest_long_poll = 1500ms;
constexpr int long_poll_factor = 30;
constexpr int neighbours = 32;

/// What a cut leaves of the active requests.
constexpr double cut_factor = 0.6;
/// The wait to hold, in mean service times. A short queue keeps the backends' workers busy.
constexpr double target_wait = 0.7;
/// A search idles some workers for about two rounds, so this many between searches keep its cost near 2%.
constexpr int rounds_between_searches = 60;
/// Throughput takes this many rounds to recover from a search.
constexpr int recovery_rounds = 4;
/// As the throughput before a cut, this makes the cut count as helpful. Backends that are working off
/// requests whose clients have left would make it seem useless.
constexpr double incomparable = 1e-9;
/// Chance leaves a gap of this many answers once in e^10.
constexpr double silent_answers = 10;
/// A flood that shares the backends' processors ends all at once, and may take this long.
constexpr Duration flood_silence = 10s;

/// Chance alone has this share refused below capacity. It takes `lull_answers` to tell.
constexpr double chance_refusals = 0.03;
constexpr double lull_answers = 200;
constexpr Duration shortest_lull = 3s;
/// Traffic that is too thin for that must go without any refusal for this long, and for this many answers.
constexpr double thin_lull_seconds = 10;
constexpr double thin_lull_answers = 50;

void blend(double& average, double value, double weight) {
    average += weight * (value - average);
}

}  // namespace

void ConcurrencyLimit::record(TimePoint began, Duration latency) {
    if (is_long_poll(latency)) return;
    meter_.record(began, latency);
    last_progress_ = std::max(last_progress_, began + latency);
    ++lull_.answers;
    if (is_warm()) return;
    Pioneer& latest = *std::ranges::max_element(pioneers_, {}, &Pioneer::began);
    if (began < latest.began) latest = {began, std::log(positive_seconds(latency))};
}

void ConcurrencyLimit::advance(const Load& load, TimePoint now) {
    if (now - advanced_ > longest_tick) {
        meter_.restart(state_ == State::open ? 0 : last_.active);
        last_progress_ = std::max(last_progress_, now);
    }
    if (state_ == State::open) {
        catch_flood(load, now);
    } else {
        make_room(load, now);
        lift_after_lull(load, now);
    }
    load_ = load;
    advanced_ = now;

    const std::optional<Round> round = meter_.advance(load.outstanding, limit(), now);
    if (!round) return;
    switch (state_) {
        case State::open: watch(*round); break;
        case State::trial:
        case State::searching: search(*round); break;
        case State::holding: hold(*round); break;
    }
    last_ = *round;
}

std::optional<int> ConcurrencyLimit::limit() const {
    if (state_ == State::open) return std::nullopt;
    return static_cast<int>(std::lround(limit_));
}

void ConcurrencyLimit::watch(const Round& round) {
    if (round.ended < drift_ends_) {
        const double drifted = calm_.latency + drift_ * to_seconds(round.ended - last_.ended);
        calm_.latency = std::max(calm_.latency, std::min(drifted, round.latency));
    }
    if (!is_delayed(round)) {
        learn(round);
        return;
    }
    if (++delayed_rounds_ == 1) delayed_since_ = round.ended;
    // Growth counts only while it is unbroken and throughput is level. After a dependency's step it recovers.
    if (delayed_rounds_ == 1 || round.throughput > slight_change * reference_.throughput ||
        round.outstanding < last_.outstanding - std::sqrt(round.active) / 2) {
        reference_ = round;
    }
    const Duration delayed_for = round.ended - delayed_since_;
    if (delayed_for >= shortest_overload && is_saturated(round)) {
        // A growing queue holds requests that no answer accounts for yet. They are not parked.
        Round queued = round;
        queued.parked = std::min(round.parked, calm_.parked);
        if (is_flooded(round.outstanding, round.ended)) {
            // The backlog will take long to clear, so the first cut goes straight to what they can serve.
            queued.active =
                std::min(round.active, chance_queue + doubling * round.throughput * target_latency());
            queued.throughput = incomparable;
        }
        cut(State::trial, queued);
    } else if (delayed_rounds_ > level_rounds && delayed_for >= level_time &&
               round.latency < clear_change * reference_.latency) {
        calm_.latency = round.latency;
    }
}

void ConcurrencyLimit::learn(const Round& round) {
    delayed_rounds_ = 0;
    if (!is_warm()) {
        calm_.latency = round.latency;
        calm_.variance = round.variance;
        blend(calm_.throughput, round.throughput, 1.0 / ++calm_rounds_);
        return;
    }
    blend(calm_.latency, round.latency, round.latency > calm_.latency ? slow_weight : quick_weight);
    blend(calm_.active, round.active, round.active > calm_.active ? slow_weight : quick_weight);
    blend(calm_.throughput, round.throughput, slow_weight);
    blend(calm_.variance, round.variance, quick_weight);
    if (round.latency < clear_change * calm_.latency) {
        blend(calm_.parked, std::min(round.parked, last_.parked), quick_weight);
    }
}

void ConcurrencyLimit::search(const Round& round) {
    if (!is_binding(round)) return;
    // Above the knee a cut shortens the queue. Below it, the cut comes out of throughput.
    const double throughput_kept = round.throughput / reference_.throughput;
    const double latency_kept = round.latency / reference_.latency;
    const bool has_helped = throughput_kept > 1 / slight_change || latency_kept < std::sqrt(cut_factor);
    if (has_helped && throughput_kept > slight_change * cut_factor && cut_factor * round.active >= 1) {
        const double highest = std::max(reference_.throughput, round.throughput);
        cut(State::searching, round);
        reference_.throughput = highest;
        return;
    }
    calm_.latency = round.latency;
    calm_.variance = round.variance;
    if (!has_helped && state_ == State::trial) {
        drift_ = (round.latency - reference_.latency) / to_seconds(round.ended - reference_.ended);
        drift_ends_ = round.ended + drift_memory;
        lift();
        return;
    }
    state_ = State::holding;
    held_rounds_ = 0;
    set_limit(round.parked,
              reference_.active * target_latency() / std::max(round.latency, reference_.latency));
}

void ConcurrencyLimit::hold(const Round& round) {
    blend(held_throughput_, round.throughput, std::max(quick_weight, 1.0 / ++held_rounds_));
    if (held_rounds_ <= recovery_rounds) reference_.throughput = held_throughput_;
    const double change = held_throughput_ / reference_.throughput;
    const bool is_stale =
        held_rounds_ >= rounds_between_searches || std::max(change, 1 / change) > clear_change;
    const double gradient = target_latency() / round.latency;

    if (is_binding(round) && held_rounds_ > 1 &&
        std::min(round.latency, last_.latency) > clear_change * target_latency()) {
        cut(State::trial, round);
    } else if (is_binding(round) && is_stale && std::max(gradient, 1 / gradient) < clear_change) {
        cut(State::searching, round);
    } else if (gradient < 1 || last_refusal_ > round.began) {
        // As in TCP Vegas. Damped, since a change takes one latency to show.
        const double damping = 1 + round.latency / to_seconds(round.ended - round.began);
        limit_ = std::max(limit_ + round.active * (gradient - 1) / damping, round.parked + 1);
    }
}

void ConcurrencyLimit::cut(State next, const Round& round) {
    state_ = next;
    reference_ = round;
    lull_ = {.since = round.ended};
    last_refusal_ = last_progress_ = round.ended;
    set_limit(round.parked, std::floor(cut_factor * round.active));
}

void ConcurrencyLimit::set_limit(double parked, double active) {
    limit_ = parked + std::max(1.0, active);
    // The first answers under a limit are the quick ones, and the more so the more latencies vary.
    meter_.restart(active * std::min(1.0, 2 * std::sqrt(last_.variance)));
}

void ConcurrencyLimit::lift() {
    state_ = State::open;
    calm_rounds_ = warm_up_rounds;
    delayed_rounds_ = 0;
    meter_.restart(0);
}

/// Backends that share their processors among a flood of requests answer too few to complete a round.
void ConcurrencyLimit::catch_flood(const Load& load, TimePoint now) {
    if (meter_.has_enough_answers() || !is_flooded(load.outstanding, now)) return;
    const Duration overdue = now - last_.ended;
    if (overdue < shortest_overload ||
        calm_.throughput * to_seconds(overdue) < chance_queue + RoundMeter::fewest_answers)
        return;
    cut(State::trial, {.ended = now,
                       .throughput = incomparable,
                       .latency = calm_.latency,
                       .active = chance_queue + calm_.active,
                       .parked = calm_.parked});
    last_progress_ = now + flood_silence;
}

/// If nothing ends, parked requests may have filled the limit.
void ConcurrencyLimit::make_room(const Load& load, TimePoint now) {
    if (load.outstanding < std::max(load_.outstanding, *limit()))
        last_progress_ = std::max(last_progress_, now);
    // Over the limit, they are parked for certain. At the limit, the backends may instead be working off
    // requests whose clients have left, which calls for more patience and less room.
    const bool is_over = load.outstanding > *limit();
    const double patience =
        std::max(silent_answers / last_.throughput, is_over ? 0 : RoundMeter::parked_after * last_.latency);
    if (now - last_progress_ < longest_tick + scaled(1s, patience)) return;
    reference_.throughput = incomparable;
    last_progress_ = now;
    set_limit(load.outstanding, is_over ? cut_factor * last_.active : std::sqrt(last_.active));
}

void ConcurrencyLimit::lift_after_lull(const Load& load, TimePoint now) {
    if (load.refused > load_.refused) {
        last_refusal_ = now;
        lull_.refusals += static_cast<double>(load.refused - load_.refused);
    }
    if (lull_.refusals > chance_refusals * std::max(lull_.answers, lull_answers)) lull_ = {.since = now};
    const double thin_lull = std::max(thin_lull_seconds, thin_lull_answers / last_.throughput);
    if ((now - lull_.since >= shortest_lull && lull_.answers >= lull_answers) ||
        to_seconds(now - last_refusal_) >= thin_lull) {
        lift();
    }
}

/// A queue delays all requests, so one that is far slower than some of its neighbours was not in a queue.
bool ConcurrencyLimit::is_long_poll(Duration latency) {
    if (++answers_of_quickest_ > neighbours) {
        answers_of_quickest_ = 0;
        quickest_ = {latency, quickest_[0]};
    }
    quickest_[0] = std::min(quickest_[0], latency);
    return latency > shortest_long_poll && latency / long_poll_factor > std::ranges::min(quickest_);
}

bool ConcurrencyLimit::is_warm() const {
    return calm_rounds_ >= warm_up_rounds;
}

bool ConcurrencyLimit::is_binding(const Round& round) const {
    return lull_.since >= round.began;
}

bool ConcurrencyLimit::is_delayed(const Round& round) const {
    if (is_warm()) return round.latency > doubling * calm_.latency;
    // The pioneers' mean, and three standard errors since they are few.
    const auto count = static_cast<double>(pioneers_.size());
    double log_base = 3 * std::sqrt(round.variance / count);
    for (const Pioneer& pioneer : pioneers_) log_base += pioneer.log_latency / count;
    return round.latency > doubling * std::exp(log_base);
}

/// Behind a slow dependency or a pause, requests pile up no faster than they usually arrive.
bool ConcurrencyLimit::is_flooded(double outstanding, TimePoint now) const {
    const double usual = calm_.throughput * to_seconds(now - last_.ended);
    return is_warm() && outstanding - last_.outstanding > chance_queue + doubling * usual;
}

bool ConcurrencyLimit::is_saturated(const Round& round) const {
    if (round.active - calm_.active < chance_queue * (1 + calm_.variance)) return false;

    // Open loop: arrivals outrun answers, so the queue and the latency go on growing.
    const double before = std::max(0.0, reference_.outstanding - calm_.parked);
    const double noise = std::max((clear_change - 1) * before, 3 * std::sqrt(before));
    if (round.outstanding > std::max(reference_.outstanding + noise, last_.outstanding) &&
        round.latency > std::max(clear_change * reference_.latency, last_.latency)) {
        return true;
    }
    // Closed loop: the queue stands, unlike a burst's, and came with more throughput, unlike a dependency.
    const bool stands = delayed_rounds_ > 2 && last_.outstanding - round.outstanding < round.active / 10;
    const double surely = std::min(round.throughput, last_.throughput) * (1 - 2 / std::sqrt(round.answers));
    return stands && (!is_warm() || surely > clear_change * calm_.throughput);
}

double ConcurrencyLimit::target_latency() const {
    // The ratio of a log-normal's mean to its geometric mean. Other shapes need the bound.
    const double mean_service = calm_.latency * std::min(doubling, std::exp(calm_.variance / 2));
    return calm_.latency + target_wait * mean_service;
}

}  // namespace evenkeel::health
