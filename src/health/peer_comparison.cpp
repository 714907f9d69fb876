#include "peer_comparison.h"

#include <algorithm>
#include <cmath>

namespace evenkeel::health {
namespace {

/// Up to this share of bad requests among the peers, a streak of just the threshold is enough. At the default
/// of 5, chance gives one less than once in a million requests.
constexpr double harmless_rate = 0.06;

constexpr Duration quiet_for = 10s;

}  // namespace

bool is_improbable(std::int64_t streak, int threshold, double rate, std::int64_t clean) {
    if (streak < threshold || (rate > highest_informative_rate && clean == 0)) return false;
    const double log_chance =
        static_cast<double>(streak) * std::log(rate) + static_cast<double>(clean) * std::log1p(-rate);
    return rate <= harmless_rate || log_chance <= threshold * std::log(harmless_rate);
}

bool is_unusual_silence(const HealthState& backend, const Outcome& outcome,
                        const std::vector<const HealthState*>& healthy) {
    const auto summary_of = [&](const HealthState& each) {
        return each.answer_times.summarise(AnswerTimes::Wait::of(outcome), outcome.silence.value_or(0s));
    };
    bool has_peer_with_such_requests = false;
    int prompt_peers = 0;
    int slow_peers = 0;
    for (const HealthState* peer : healthy) {
        const AnswerTimes::Summary times = peer == &backend ? AnswerTimes::Summary() : summary_of(*peer);
        has_peer_with_such_requests |= !times.is_empty();
        // A peer that answers nothing at all may have hung too, and so does not excuse this backend.
        if (times.is_empty() || (times.is_silent && !times.serves_others)) continue;
        ++(times.is_mostly_prompt() && !times.is_silent ? prompt_peers : slow_peers);
    }
    if (has_peer_with_such_requests || outcome.tie != Tie::sole) return prompt_peers > slow_peers;

    // With only standbys as peers, compare with the backend's own past. Hardly any TCP service closes on
    // every client.
    constexpr int enough_answers = 4;
    const AnswerTimes::Summary own = summary_of(backend);
    if (outcome.request.kind == RequestTraits::connection) return own.late == 0 || own.is_mostly_prompt();
    return (own.is_mostly_prompt() && own.prompt >= enough_answers) ||
           backend.answer_times.has_never_answered();
}

PeerComparison::PeerComparison(const HealthState& suspected, const std::vector<const HealthState*>& healthy,
                               Symptom symptom, TimePoint now)
    : evidence_(suspected.traffic.evidence[symptom]),
      symptom_(symptom),
      quiet_since_(std::min(now - quiet_for, evidence_.window.a_few_requests_ago())) {
    for (const HealthState* other : healthy) {
        if (other == &suspected) continue;
        const TimePoint last_seen = window_of(other).last_seen();
        if (std::max(last_seen, other->is_peer() ? last_seen : other->traffic.since) < quiet_since_) {
            has_standby_ = true;
        } else if (other->is_peer()) {
            peers_.push_back(other);
        }
    }
}

bool PeerComparison::is_significant_streak(std::int64_t streak, int threshold) const {
    bool has_sound_peer = has_standby_;
    Tally long_run;
    Tally meanwhile;
    std::int64_t shortest_clean_run = RequestWindow::remembered_requests;
    std::int64_t compared = 0;
    for (const HealthState* peer : peers_) {
        const RequestWindow& window = window_of(peer);
        // Backends that begin to fail together must not excuse each other.
        if (window.streak() >= threshold && window.before_streak().rate() <= harmless_rate) continue;
        ++compared;
        long_run = long_run + window.before_streak();
        meanwhile = meanwhile + window.last(streak);
        shortest_clean_run = std::min(shortest_clean_run, window.clean_run());
        has_sound_peer |= !peer->pending_ejection && (window.last(RequestWindow::recent_requests).bad == 0 ||
                                                      window.last_bad() < quiet_since_);
    }
    if (compared == 0) {
        const Tally own = evidence_.window.before_streak();
        return has_sound_peer &&
               is_improbable(streak, threshold, own.all < RequestWindow::recent_requests ? 0 : own.rate());
    }
    // If all peers have stopped failing, a shared fault is over and cannot explain the streak.
    const std::int64_t clean = shortest_clean_run >= streak - 1 ? compared * shortest_clean_run : 0;
    return has_sound_peer &&
           is_improbable(streak, threshold, std::max(long_run.rate(), meanwhile.rate()), clean);
}

double PeerComparison::rate_in_hindsight() const {
    bool has_active_peer = false;
    Baseline baseline;
    Tally meanwhile;
    for (const HealthState* peer : peers_) {
        const RequestWindow& window = window_of(peer);
        baseline = baseline + window.baseline();
        meanwhile = meanwhile + window.last(evidence_.cusum.run().all);
        has_active_peer |= !peer->pending_ejection && window.last_seen() > evidence_.cusum.run_began();
    }
    return has_active_peer ? std::max(baseline.expected_rate(), meanwhile.rate()) : 1;
}

bool PeerComparison::has_reachable_peer() const {
    return has_standby_ || std::ranges::any_of(peers_, [](const HealthState* peer) {
               return !peer->pending_ejection && peer->traffic.can_connect();
           });
}

bool PeerComparison::has_mostly_good_peer() const {
    return has_standby_ || std::ranges::any_of(peers_, [this](const HealthState* peer) {
               return window_of(peer).last(RequestWindow::recent_requests).rate() < 0.5;
           });
}

}  // namespace evenkeel::health
