#include "evenkeel/state/saved_state.h"

#include <map>
#include <set>

namespace evenkeel::state {

void SavedState::add(const SavedState& piece) {
    backends.insert(backends.end(), piece.backends.begin(), piece.backends.end());
    for (const notify::Event& event : piece.events)
        events.insert(std::ranges::upper_bound(events, event.seq, {}, &notify::Event::seq), event);
    kill_switch_sources.insert(kill_switch_sources.end(), piece.kill_switch_sources.begin(),
                               piece.kill_switch_sources.end());
    departed.insert(departed.end(), piece.departed.begin(), piece.departed.end());
    lists.insert(piece.lists.begin(), piece.lists.end());
    additions.insert(piece.additions.begin(), piece.additions.end());
    if (piece.overrides != Overrides()) overrides = piece.overrides;
}

void SavedState::add_health_of(const upstream::Backend& backend) {
    backends.push_back({backend.save(), backend.joined_at});
}

void SavedState::begin_slow_starts(const upstream::Upstreams& upstreams, TimePoint now) const {
    std::map<std::string_view, std::set<std::string_view>> addresses;
    for (const Backend& known : backends) addresses[known.upstream].insert(known.address);
    for (const auto& upstream : upstreams) {
        const std::set<std::string_view>& known = addresses[upstream->settings.name];
        for (const upstream::Entry& entry : upstream->entries) {
            if (!known.empty() && !known.contains(entry.backend->address_text))
                entry.backend->joined_at = now;
        }
    }
}

void SavedState::restore_health_of(const upstream::Upstreams& upstreams, bool is_current) {
    std::map<upstream::BackendKey, std::pair<const config::Upstream*, upstream::Backend*>> present;
    for (const auto& upstream : upstreams) {
        for (const upstream::Entry& entry : upstream->entries)
            present[entry.backend->key()] = {&upstream->settings, entry.backend.get()};
    }
    std::erase_if(backends, [&](const Backend& known) {
        const auto found = present.find(known.key());
        if (found == present.end()) return false;
        const auto [settings, backend] = found->second;
        upstream::HealthRecord record = known.health;
        record.adapt_to(*settings, is_current);
        backend->start_from(std::move(record), *settings);
        backend->joined_at = known.joined_at;
        return true;
    });
}

std::vector<upstream::DepartedBackend> SavedState::unclaimed(TimePoint now) const {
    std::vector<upstream::DepartedBackend> all;
    all.reserve(backends.size());
    for (const Backend& known : backends) all.push_back({known, now});
    return all;
}

}  // namespace evenkeel::state
