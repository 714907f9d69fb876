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
    if (streak < threshold || (rate > highest_telling_rate && clean == 0)) return false;
    const double log_chance =
        static_cast<double>(streak) * std::log(rate) + static_cast<double>(clean) * std::log1p(-rate);
    return rate <= harmless_rate || log_chance <= threshold * std::log(harmless_rate);
}

bool is_unusual_silence(const HealthState& member, const Outcome& outcome,
                        const std::vector<const HealthState*>& healthy) {
    const auto summary_of = [&](const HealthState& backend) {
        return backend.answer_times.summarise(AnswerTimes::Wait::of(outcome), outcome.silence.value_or(0s));
    };
    bool has_peer_with_such_requests = false;
    int prompt_peers = 0;
    int slow_peers = 0;
    for (const HealthState* peer : healthy) {
        const AnswerTimes::Summary times = peer == &member ? AnswerTimes::Summary() : summary_of(*peer);
        has_peer_with_such_requests |= !times.is_empty();
        // A peer that answers nothing at all may have hung too, and must not cover for this one.
        if (times.is_empty() || (times.is_silent && !times.serves_others)) continue;
        ++(times.is_mostly_prompt() && !times.is_silent ? prompt_peers : slow_peers);
    }
    if (has_peer_with_such_requests || outcome.tie != Tie::sole) return prompt_peers > slow_peers;

    // Beside standbys, only its own past can tell. Hardly any TCP service closes on every client.
    constexpr int enough_answers = 4;
    const AnswerTimes::Summary own = summary_of(member);
    if (outcome.request.kind == RequestTraits::connection) return own.late == 0 || own.is_mostly_prompt();
    return (own.is_mostly_prompt() && own.prompt >= enough_answers) ||
           member.answer_times.has_never_answered();
}

PeerComparison::PeerComparison(const HealthState& suspected, const std::vector<const HealthState*>& healthy,
                               Symptom symptom, TimePoint now)
    : suspects_(suspected.traffic.evidence[symptom]),
      symptom_(symptom),
      quiet_since_(std::min(now - quiet_for, suspects_.track.a_few_requests_ago())) {
    for (const HealthState* other : healthy) {
        if (other == &suspected) continue;
        const TimePoint last_seen = track_of(other).last_seen();
        if (std::max(last_seen, other->is_peer() ? last_seen : other->traffic.since) < quiet_since_) {
            has_standby_ = true;
        } else if (other->is_peer()) {
            peers_.push_back(other);
        }
    }
}

bool PeerComparison::singles_out(std::int64_t streak, int threshold) const {
    bool has_witness = has_standby_;
    Share long_run;
    Share meanwhile;
    std::int64_t shortest_clean_run = Track::remembered_requests;
    std::int64_t compared = 0;
    for (const HealthState* peer : peers_) {
        const Track& track = track_of(peer);
        // Backends that fall sick together must not cover for each other.
        if (track.streak() >= threshold && track.before_streak().rate() <= harmless_rate) continue;
        ++compared;
        long_run = long_run + track.before_streak();
        meanwhile = meanwhile + track.last(streak);
        shortest_clean_run = std::min(shortest_clean_run, track.clean_run());
        has_witness |= !peer->pending_ejection &&
                       (track.last(Track::recent_requests).bad == 0 || track.last_bad() < quiet_since_);
    }
    if (compared == 0) {
        const Share own = suspects_.track.before_streak();
        return has_witness &&
               is_improbable(streak, threshold, own.all < Track::recent_requests ? 0 : own.rate());
    }
    // Peers that have all stopped failing show that what they shared is over.
    const std::int64_t clean = shortest_clean_run >= streak - 1 ? compared * shortest_clean_run : 0;
    return has_witness &&
           is_improbable(streak, threshold, std::max(long_run.rate(), meanwhile.rate()), clean);
}

double PeerComparison::rate_in_hindsight() const {
    bool has_active_peer = false;
    Baseline baseline;
    Share meanwhile;
    for (const HealthState* peer : peers_) {
        const Track& track = track_of(peer);
        baseline = baseline + track.baseline();
        meanwhile = meanwhile + track.last(suspects_.cusum.run().all);
        has_active_peer |= !peer->pending_ejection && track.last_seen() > suspects_.cusum.run_began();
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
               return track_of(peer).last(Track::recent_requests).rate() < 0.5;
           });
}

}  // namespace evenkeel::health
