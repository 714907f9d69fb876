#include "evenkeel/upstream/overrides.h"

#include "evenkeel/config/backend_id.h"
#include "evenkeel/config/config.h"

namespace evenkeel::upstream {
namespace {

const config::Upstream* find_upstream(const config::Config& config, std::string_view name) {
    const auto found = std::ranges::find(config.upstreams, name, &config::Upstream::name);
    return found == config.upstreams.end() ? nullptr : &*found;
}

std::string value_in(const config::Settings& settings, const std::string& key) {
    const auto found = std::ranges::find_if(settings, [&](const auto& setting) {
        return config::setting_of(setting.first) == config::setting_of(key);
    });
    return found == settings.end() ? "" : found->second;
}

}  // namespace

std::optional<int> Overrides::weight_for(const Backend& backend, int configured) const {
    for (const std::string* id : {&backend.address_id, &backend.name_id}) {
        if (const auto found = weights.find(*id);
            found != weights.end() && found->second.configured == configured)
            return found->second.weight;
    }
    return std::nullopt;
}

Result<> Overrides::override_probes(const config::Upstream& upstream, const config::Config& config,
                                    const config::Settings& changes) {
    config::Settings settings =
        probes.contains(upstream.name) ? probes.at(upstream.name).settings : config::Settings();
    for (const auto& change : changes)
        std::erase_if(settings, [&](const auto& old) {
            return config::setting_of(old.first) == config::setting_of(change.first);
        });
    for (const auto& [key, value] : changes) {
        if (const Result<> known = config::check_probe_key(key); !known) return known;
    }
    std::ranges::copy_if(changes, std::inserter(settings, settings.end()),
                         [](const auto& change) { return !change.second.empty(); });
    if (settings.empty()) {
        probes.erase(upstream.name);
        return {};
    }
    if (const auto checked = config::override_probes(upstream, config.listeners, settings); !checked)
        return checked.error();
    probes[upstream.name] = {std::move(settings), config::probe_settings_of(upstream)};
    return {};
}

config::Upstream Overrides::overridden(config::Upstream upstream, const config::Config& config) const {
    if (const auto found = probes.find(upstream.name); found != probes.end()) {
        if (const auto check = config::override_probes(upstream, config.listeners, found->second.settings))
            upstream.health_check = *check;
    }
    return upstream;
}

std::vector<std::string> Overrides::yield_to(const config::Config& config) {
    std::vector<std::string> dropped;
    const auto drop_if = [&](bool is_outdated, const std::string& what) {
        if (is_outdated)
            dropped.push_back("the override of " + what + " is gone, since the file has changed it");
        return is_outdated;
    };
    std::erase_if(weights, [&](const auto& entry) {
        const config::Upstream* upstream =
            find_upstream(config, config::BackendId::split(entry.first).upstream);
        if (upstream == nullptr) return drop_if(true, "the weight of " + entry.first);
        const auto listed = std::ranges::find(upstream->backends, entry.second.name, &config::Backend::name);
        return drop_if(listed == upstream->backends.end() ? !upstream->discovery
                                                          : listed->weight != entry.second.configured,
                       "the weight of " + entry.first);
    });
    for (auto& entry : probes) {
        const config::Upstream* upstream = find_upstream(config, entry.first);
        ProbeOverrides& probe_overrides = entry.second;
        config::Settings before =
            std::exchange(probe_overrides.configured,
                          upstream != nullptr ? config::probe_settings_of(*upstream) : config::Settings());
        const bool has_lost_its_table = !before.empty() && probe_overrides.configured.empty();
        if (before.empty() && !probe_overrides.configured.empty()) before = config::default_probe_settings();
        const auto what = [&](const std::string& key) {
            return "health_check." + key + " of upstream " + entry.first;
        };
        std::erase_if(probe_overrides.settings, [&](const auto& setting) {
            return drop_if(!config::is_same_setting(value_in(before, setting.first),
                                                    value_in(probe_overrides.configured, setting.first)),
                           what(setting.first));
        });
        const bool still_fit = upstream != nullptr && !has_lost_its_table &&
                               config::override_probes(*upstream, config.listeners, probe_overrides.settings);
        std::erase_if(probe_overrides.settings,
                      [&](const auto& setting) { return drop_if(!still_fit, what(setting.first)); });
    }
    std::erase_if(probes, [](const auto& entry) { return entry.second.settings.empty(); });
    return dropped;
}

}  // namespace evenkeel::upstream
