#include "contrast.h"

#include <algorithm>
#include <cmath>

namespace evenkeel::health {
namespace {

/// Up to this share of bad requests among the peers, a streak of just the threshold is enough. At the default
/// of 5, chance gives one less than once in a million requests.
constexpr double harmless_rate = 0.06;

constexpr Duration quiet_for = 10s;

}  // namespace

bool is_improbable(std::int64_t streak, int threshold, double rate) {
    if (streak < threshold || rate > highest_telling_rate) return false;
    return rate <= harmless_rate ||
           static_cast<double>(streak) * std::log(rate) <= threshold * std::log(harmless_rate);
}

Contrast::Contrast(const Standing& accused, const std::vector<const Standing*>& peers, Symptom symptom)
    : accused_(accused.traffic.evidence[symptom]), symptom_(symptom), peers_(peers) {
    std::erase(peers_, &accused);
}

bool Contrast::singles_out(std::int64_t streak, int threshold, TimePoint now) const {
    const TimePoint quiet_since = std::min(now - quiet_for, accused_.track.streak_began());
    bool has_witness = false;
    Share long_run;
    Share meanwhile;
    for (const Standing* peer : peers_) {
        const Track& track = peer->traffic.evidence[symptom_].track;
        // Backends that fall sick together must not cover for each other.
        if (track.streak() >= threshold && track.before_streak().rate() <= harmless_rate) continue;
        long_run = long_run + track.before_streak();
        meanwhile = meanwhile + track.last(streak);
        has_witness |=
            !peer->charge && (track.last(Track::recent_requests).bad == 0 || track.last_bad() < quiet_since);
    }
    return has_witness && is_improbable(streak, threshold, std::max(long_run.rate(), meanwhile.rate()));
}

double Contrast::rate_in_hindsight() const {
    bool has_active_peer = false;
    Baseline baseline;
    Share meanwhile;
    for (const Standing* peer : peers_) {
        const Track& track = peer->traffic.evidence[symptom_].track;
        baseline = baseline + track.baseline();
        meanwhile = meanwhile + track.last(accused_.cusum.run().all);
        has_active_peer |= !peer->charge && track.last_seen() > accused_.cusum.run_began();
    }
    return has_active_peer ? std::max(baseline.expected_rate(), meanwhile.rate()) : 1;
}

bool Contrast::has_reachable_peer() const {
    return std::ranges::any_of(peers_, [](const Standing* peer) {
        return !peer->charge && peer->traffic.connect_errors_in_a_row == 0;
    });
}

bool Contrast::has_mostly_good_peer() const {
    return std::ranges::any_of(peers_, [this](const Standing* peer) {
        return peer->traffic.evidence[symptom_].track.last(Track::recent_requests).rate() < 0.5;
    });
}

}  // namespace evenkeel::health
