#include "evenkeel/state/overrides.h"

namespace evenkeel::state {

void StateOverride::add_to_history(const StateOverride& older) {
    std::vector<std::uint64_t> all;
    for (const auto& ids : {std::vector{id(), older.id()}, older.history, history}) {
        for (const std::uint64_t each : ids) {
            if (all.size() < longest_history && std::ranges::count(all, each) == 0) all.push_back(each);
        }
    }
    history = std::move(all);
}

void supersede(OverridesById& overrides, const std::string& id, StateOverride next, WallTime now) {
    now = std::clamp(now, WallTime(), WallTime(latest_time - 1s));
    next.serial = highest_serial_in(overrides) + 1;
    next.set_at = now - now.time_since_epoch() % 1ms;
    const StateOverride last = overrides.contains(id) ? overrides.at(id) : next;
    while (last.replaces(next)) next.set_at += 1ms;  // Two overrides within a millisecond need two IDs.
    next.add_to_history(last);
    overrides[id] = std::move(next);
}

std::uint64_t highest_serial_in(const OverridesById& overrides) {
    std::uint64_t highest = 0;
    for (const auto& [id, each] : overrides) highest = std::max(highest, each.serial);
    return highest;
}

const StateOverride* Overrides::state_for(const std::string& name_id, const std::string& address_id) const {
    const auto find = [&](const std::string& id) { return states.contains(id) ? &states.at(id) : nullptr; };
    const auto rank = [](const StateOverride* of) { return std::tie(of->is_pending, of->serial, of->node); };
    const StateOverride* name = find(name_id);
    const StateOverride* address = find(address_id);
    return name == nullptr || (address != nullptr && rank(address) > rank(name)) ? address : name;
}

}  // namespace evenkeel::state
