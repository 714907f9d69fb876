#pragma once

#include <memory>
#include <string>
#include <vector>

#include "evenkeel/balance/weighted_round_robin.h"
#include "evenkeel/route/sticky_cookie.h"
#include "evenkeel/upstream/pool.h"

namespace evenkeel::proxy {

/// Where some of a listener's traffic goes.
struct RouteTarget {
    std::shared_ptr<upstream::Pool> pool;  ///< Null if it goes nowhere.
    stats::RequestStats* stats = nullptr;
    std::uint64_t route = 0;  ///< The same after a reload, while the route keeps its place.
};

/// A route's upstreams, or "sides", as one worker sees them. Most routes have just one.
class Split {
public:
    struct Side {
        RouteTarget target;
        int weight = 1;
        std::uint32_t tag = 0;
    };

    struct Choice {
        const RouteTarget& target;
        /// The cookie that holds a client to its side, if any side is sticky. It lasts until the next reload.
        std::string_view cookie = {};
        /// The client's cookies would lead to another side, now or once that has a weight again.
        bool overrules_cookies = false;
    };

    /// Some side must have a weight.
    explicit Split(std::vector<Side> sides);

    const RouteTarget& any() const { return sides_.front().target; }
    /// By weight.
    const RouteTarget& next();
    /// Keeps a sticky client on its side while that has a weight, and likewise one that `is_logged_in_to` a
    /// side.
    template <typename IsLoggedInTo>
    Choice choose(const http::RequestHead& head, IsLoggedInTo is_logged_in_to) {
        if (sides_.size() == 1) return {any()};
        for (const Side& side : weighted()) {
            if (is_logged_in_to(*side.target.pool)) return {side.target};
        }
        return cookies_.empty() ? Choice{next()} : choose_by_cookie(head);
    }

private:
    std::span<const Side> weighted() const { return std::span(sides_).first(weighted_count_); }
    const Side* side_of(const route::StickyCookie::Entry& entry, const std::string& cookie) const;
    Choice choose_by_cookie(const http::RequestHead& head);

    std::vector<Side> sides_;  ///< Those without a weight are last.
    std::size_t weighted_count_ = 0;
    std::vector<std::string>
        cookies_;  ///< The sides' `sticky_cookie` names. The first says which side it is.
    balance::WeightedRoundRobin round_robin_{0};
};

}  // namespace evenkeel::proxy
