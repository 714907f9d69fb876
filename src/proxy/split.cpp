#include "split.h"

#include <algorithm>

namespace evenkeel::proxy {

Split::Split(std::vector<Side> sides) : sides_(std::move(sides)) {
    for (Side& side : sides_) {
        if (sides_.size() == 1) break;
        const config::Upstream& settings = side.outlet.pool->settings();
        side.tag = route::StickyCookie::tag_of(settings.name);
        if (settings.sticky_cookie && std::ranges::count(cookies_, *settings.sticky_cookie) == 0)
            cookies_.push_back(*settings.sticky_cookie);
    }
    const auto has_weight = [](const Side& side) { return side.weight > 0; };
    weighted_count_ = std::stable_partition(sides_.begin(), sides_.end(), has_weight) - sides_.begin();

    std::vector<double> weights;
    for (const Side& side : weighted()) weights.push_back(side.weight);
    Random random = Random::unpredictable();
    rota_ = balance::Rota(random.below(weights.size()));
    rota_.assign(weights, random);
}

const Outlet& Split::next() {
    return sides_[rota_.next([](std::size_t) { return true; }).value_or(0)].outlet;
}

const Split::Side* Split::side_of(const route::StickyCookie::Entry& entry, const std::string& cookie) const {
    const auto found = std::ranges::find_if(sides_, [&](const Side& side) {
        const upstream::Pool& pool = *side.outlet.pool;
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
                if (side->weight > 0) return {side->outlet, cookies_.front(), has_passed_over_a_side};
                has_passed_over_a_side = true;
            }
        }
    }
    return {next(), cookies_.front(), has_passed_over_a_side};
}

}  // namespace evenkeel::proxy
