#include "evenkeel/health/degradation.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "evenkeel/health/contrast.h"

namespace evenkeel::health {
namespace {

constexpr double first_share = 0.25;
/// Enough traffic to settle the suspicion quickly.
constexpr double lowest_suspected_share = 0.1;
constexpr double confirming_contrast = 6;
/// The backlog after a pause makes later requests slow too, but not for this long.
constexpr Duration shortest_slowness = 1s;
constexpr Duration longest_suspicion = 10s;
constexpr std::int64_t fewest_bad_on_peers = 2;
constexpr std::int64_t fewest_in_test = 4;

/// A step is cheap to undo, so a log-likelihood ratio of this much is enough for one.
constexpr double step_evidence = 2;
constexpr double step_down = 0.3;
constexpr double step_up = 2;
/// Each higher share lasts long enough to show its effect.
constexpr Duration shortest_rise = 250ms;
/// A backend that gets no requests cannot clear its name, so its share rises by itself.
constexpr Duration rise_without_requests = 1min;

// Within this band around a relapse, the share moves in small steps.
constexpr double lowest_relapse = 0.1;
constexpr double band_low = 0.7;
constexpr double band_high = 1.15;
constexpr double small_step_up = 1.1;
constexpr int latencies_to_clear_backlog = 4;
constexpr double most_weight_while_settling = 1;
constexpr int most_doublings_of_wait = 3;
constexpr Duration relapse_memory = 5min;

constexpr std::int64_t remembered_requests = 256;

}  // namespace

void Degradation::Relapse::note(double at_share, TimePoint now) {
    count = is_recent(now) ? count + 1 : 1;
    share = at_share;
    time = now;
}

bool Degradation::Relapse::is_recent(TimePoint now) const {
    return time > now - relapse_memory;
}

Degradation::Degradation(Signal signal, Tally evidence, std::string why, Tally peers, TimePoint now)
    : signal_(signal),
      why_(std::move(why)),
      share_(first_share),
      own_(evidence),
      bad_rate_(evidence.cautious_rate()),
      first_bad_rate_(bad_rate_),
      since_(now),
      stepped_at_(now),
      last_seen_(now),
      peers_at_start_(peers) {}

Degradation::Degradation(const Impairment& inherited, TimePoint now)
    : Degradation(inherited.signal, {std::llround(inherited.bad_rate * 64), 64}, inherited.why, {}, now) {
    share_ = inherited.share;
    is_confirmed_ = true;
}

void Degradation::lower_to_trickle(TimePoint now) {
    set_share(is_confirmed_ ? 0 : lowest_suspected_share, now);
}

void Degradation::raise_to(double share, const Relapse& relapse, TimePoint now) {
    if (relapse.is_recent(now)) share = std::min(share, band_low * relapse.share);
    if (share > share_) set_share(share, now);
}

void Degradation::record(bool is_bad, TimePoint began, const Context& context, Relapse& relapse) {
    last_seen_ = context.now;
    // Only requests under the present share say anything of it.
    if (began < (is_confirmed_ ? stepped_at_ : since_)) return;
    // Under too much load, a request may be slow for the backlog of the share before, or by chance.
    const bool is_settling = is_confirmed_ && signal_ == Signal::latency && relapse.is_recent(context.now);
    if (is_settling && is_bad && !was_raised_) {
        if (!backlog_) backlog_ = latencies_to_clear_backlog * (context.now - began);
        if (began < stepped_at_ + *backlog_) {
            sum_ = 0;
            return;
        }
    }
    own_.add(is_bad);
    own_since_.add(is_bad);
    if (own_.all >= remembered_requests && own_.bad > 1) own_ = {own_.bad / 2, own_.all / 2};
    if (is_bad) bad_rate_ = own_.cautious_rate();
    const double if_sick = std::max(bad_rate_, material_rate(context.peer_rate));
    const double weight =
        std::log(is_bad ? if_sick / context.peer_rate : (1 - if_sick) / (1 - context.peer_rate));
    sum_ +=
        is_settling ? std::clamp(weight, -most_weight_while_settling, most_weight_while_settling) : weight;

    if (!is_confirmed_) {
        test_suspicion(is_bad, context);
    } else if (sum_ >= step_evidence) {
        // Near the trickle, a rise and a fall are only chance.
        const bool is_relapse = was_raised_ && share_ >= std::max(4 * context.trickle, lowest_relapse);
        if (is_relapse) relapse.note(share_, context.now);
        set_share(share_ * (is_relapse ? band_low : step_down), context.now);
    } else if (sum_ <= -step_evidence) {
        sum_ = -step_evidence;
        raise(context, relapse);
    }
    advance(context);
}

/// The lowered share is an experiment. It spreads the backend's requests thinly among all others, whereas the
/// evidence may have been one client's burst.
void Degradation::test_suspicion(bool is_bad, const Context& context) {
    if (sum_ <= -step_evidence && (signal_ == Signal::latency || own_since_.all >= fewest_in_test))
        share_ = 1;
    sum_ = std::min(sum_, step_evidence);
    if (!is_bad) return;
    const bool has_lasted = signal_ != Signal::latency || context.now - since_ >= shortest_slowness;
    is_confirmed_ = has_lasted && own_since_.bad > 1 &&
                    contrast(own_since_, context.peers - peers_at_start_) >= confirming_contrast;
    set_share(std::max(share_ * step_down, is_confirmed_ ? 0 : lowest_suspected_share), context.now);
}

void Degradation::raise(const Context& context, Relapse& relapse) {
    // A queue takes long to show, so the steps of a slow backend stay small for longer.
    const double forgotten_at = signal_ == Signal::latency ? step_up : band_high;
    if (!relapse.is_recent(context.now) || share_ >= forgotten_at * relapse.share) relapse = {};
    if (share_ >= band_high * relapse.share) relapse.count = std::min(relapse.count, 1);
    const double band_begins = band_low * relapse.share;
    const bool is_in_band = relapse.count > 0 && share_ >= band_begins;
    const Duration wait = is_in_band ? 1s * (1 << std::min(relapse.count - 1, most_doublings_of_wait))
                                     : Duration(shortest_rise);
    if (context.now - stepped_at_ < wait) return;
    double share = share_ * (is_in_band ? small_step_up : step_up);
    if (share_ < band_begins) share = std::min(share, band_begins);
    set_share(share, context.now);
}

void Degradation::advance(const Context& context) {
    share_ = std::max(share_, context.trickle);
    const Tally peers_since = context.peers - peers_at_start_;
    const double peer_rate = is_confirmed_ || peers_since.bad < 2 ? context.peer_rate : peers_since.rate();
    // Half of the margin that lowered the share keeps it low, so that a borderline backend does not flap.
    // Once confirmed, a backend that improves climbs back by steps, since the lower share may be the cure.
    const double own_rate = is_confirmed_ ? std::max(bad_rate_, first_bad_rate_) : bad_rate_;
    const bool peers_do_no_better = own_rate < (peer_rate + material_rate(peer_rate)) / 2;
    const bool has_spread = signal_ != Signal::latency && peers_since.bad >= fewest_bad_on_peers &&
                            peers_since.rate() > material_rate(first_peer_rate_);
    const bool does_as_they_do =
        own_since_.all >= fewest_in_test && own_since_.rate() < material_rate(peers_since.rate());
    blames_traffic_ =
        has_spread && (does_as_they_do || (!is_confirmed_ && (is_over() || peers_do_no_better)));
    if (peers_do_no_better || blames_traffic_ ||
        (!is_confirmed_ && context.now - since_ >= longest_suspicion)) {
        share_ = 1;
    } else if (context.now - last_seen_ >= rise_without_requests) {
        last_seen_ = context.now;
        set_share(share_ * step_up, context.now);
    }
}

void Degradation::set_share(double share, TimePoint now) {
    was_raised_ = share > share_;
    share_ = share;
    stepped_at_ = now;
    backlog_.reset();
    sum_ = 0;
}

}  // namespace evenkeel::health
