#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "evenkeel/base/time.h"
#include "evenkeel/health/impairment.h"
#include "evenkeel/health/tally.h"

namespace evenkeel::health {

/// The lowered share of one backend. The requests that it still gets move the share down or up.
///
///     suspected --they go bad too--> confirmed --the share climbs back to 1--> over
///         '--------------they go well, or the peers do no better----------------^
class Degradation {
public:
    /// Where the backend last got worse again as its share rose. A backend that is merely too small does so
    /// at the same share each time, so it approaches that share slowly.
    struct Relapse {
        double share = 0;
        int count = 0;
        TimePoint time = TimePoint::min();

        void note(double at_share, TimePoint now);
        bool is_recent(TimePoint now) const;
    };

    /// `evidence` is the requests that have set the backend apart, and `peers` their running total.
    Degradation(Signal signal, Tally evidence, std::string why, Tally peers, TimePoint now);
    /// As another process left it.
    Degradation(const Impairment& inherited, TimePoint now);

    /// Of the peers, while the evidence was gathered.
    void set_peer_rate(double rate) { first_peer_rate_ = rate; }
    void confirm() { is_confirmed_ = true; }
    void lower_to_trickle(TimePoint now);
    /// For the peers' sake, but not as far as a recent relapse.
    void raise_to(double share, const Relapse& relapse, TimePoint now);

    /// `peers` is the running total, `peer_rate` their recent rate, and `trickle` the least share.
    struct Context {
        Tally peers;
        double peer_rate;
        double trickle;
        TimePoint now;
    };
    void record(bool is_bad, TimePoint began, const Context& context, Relapse& relapse);
    /// For what needs no request of this backend's.
    void advance(const Context& context);

    bool is_over() const { return share_ >= 1; }
    /// The bad requests have moved to the peers along with the traffic.
    bool blames_traffic() const { return blames_traffic_; }
    bool is_confirmed() const { return is_confirmed_; }
    double share() const { return share_; }
    Signal signal() const { return signal_; }
    double bad_rate() const { return bad_rate_; }
    const std::string& why() const { return why_; }
    TimePoint since() const { return since_; }

private:
    void test_suspicion(bool is_bad, const Context& context);
    void raise(const Context& context, Relapse& relapse);
    void set_share(double share, TimePoint now);

    Signal signal_;
    std::string why_;
    double share_;
    Tally own_;        ///< Recent requests.
    double bad_rate_;  ///< As of the latest bad request, so that a recovery shows against it.
    double first_bad_rate_;
    /// The log-likelihood ratio since the last step, of `bad_rate_` against the peers' rate.
    double sum_ = 0;
    TimePoint since_;
    TimePoint stepped_at_;
    std::optional<Duration> backlog_;  ///< How long the queue from before the last step takes to clear.
    TimePoint last_seen_;
    bool was_raised_ = false;
    bool is_confirmed_ = false;
    bool blames_traffic_ = false;
    // Since it was lowered.
    Tally own_since_;
    Tally peers_at_start_;
    double first_peer_rate_ = 1;
};

}  // namespace evenkeel::health
