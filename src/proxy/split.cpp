#include "split.h"

#include <algorithm>

namespace evenkeel::proxy {

Split::Split(std::vector<Side> sides) {
    for (Side& side : sides) {
        if (sides.size() == 1) break;
        const config::Upstream& settings = side.target.pool->settings();
        side.tag = route::StickyCookie::tag_of(settings.name);
        if (settings.sticky_cookie && std::ranges::count(cookies_, *settings.sticky_cookie) == 0)
            cookies_.push_back(*settings.sticky_cookie);
    }
    const auto has_weight = [](const Side& side) { return side.weight > 0; };
    std::ranges::copy_if(sides, std::back_inserter(sides_), has_weight);
    weighted_count_ = sides_.size();
    std::ranges::remove_copy_if(sides, std::back_inserter(sides_), has_weight);

    std::vector<double> weights;
    for (const Side& side : weighted()) weights.push_back(side.weight);
    Random random = Random::unpredictable();
    round_robin_ = balance::WeightedRoundRobin(random.below(weights.size()));
    round_robin_.assign(weights, random);
}

const RouteTarget& Split::next() {
    return sides_[round_robin_.next([](std::size_t) { return true; }).value_or(0)].target;
}

const Split::Side* Split::side_of(const route::StickyCookie::Entry& entry, const std::string& cookie) const {
    const auto found = std::ranges::find_if(sides_, [&](const Side& side) {
        const upstream::Pool& pool = *side.target.pool;
        return entry.upstream
                   ? entry.upstream == side.tag
                   : pool.settings().sticky_cookie == cookie && pool.find(*entry.backend) != nullptr;
    });
    return found == sides_.end() ? nullptr : &*found;
}

Split::Choice Split::choose_by_cookie(const http::RequestHead& head) {
    bool has_passed_over_a_side = false;
    // A split always writes the tag. An entry without one may be from a route that leads straight to one
    // side.
    for (const bool has_tag : {true, false}) {
        for (const std::string& name : cookies_) {
            const route::StickyCookie cookie(head, name);
            for (const route::StickyCookie::Entry& entry : cookie.entries()) {
                const Side* side = entry.upstream.has_value() == has_tag ? side_of(entry, name) : nullptr;
                if (side == nullptr) continue;
                if (side->weight > 0) return {side->target, cookies_.front(), has_passed_over_a_side};
                has_passed_over_a_side = true;
            }
        }
    }
    return {next(), cookies_.front(), has_passed_over_a_side};
}

}  // namespace evenkeel::proxy
