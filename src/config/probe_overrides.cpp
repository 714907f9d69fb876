#include "evenkeel/config/probe_overrides.h"

#include "cross_check.h"
#include "table.h"

namespace evenkeel::config {

std::string setting_of(std::string_view key) {
    return std::string(key.substr(0, key.size() - (key.ends_with("_hex") ? 4 : unit_suffix_of(key).size())));
}

Result<> check_probe_key(const std::string& key) {
    const Table<HealthCheck> table = health_check_keys();
    const KeyIndex index = config_keys().index();
    Reader reader("health_check", {}, index);
    match_keys(toml::table{{key, 0}}, table.header, {table.keys.begin(), table.keys.end()}, reader);
    return reader.has_problems() ? reader.problems() : Result<>();
}

Settings probe_settings_of(const Upstream& upstream) {
    Settings settings;
    if (!upstream.health_check) return settings;
    const Table<HealthCheck> table = health_check_keys();
    for (const Key<HealthCheck>& key : table.keys) {
        std::string line;
        key.print(*upstream.health_check, Defaults::all, line);
        if (!line.empty()) settings[key.name] = trim(std::string_view(line).substr(line.find('=') + 1));
    }
    return settings;
}

Settings default_probe_settings() {
    Upstream plain{};
    plain.health_check = *override_probes(plain, {}, {});
    return probe_settings_of(plain);
}

Result<HealthCheck> override_probes(const Upstream& upstream, const std::vector<Listener>& listeners,
                                    const Settings& overrides) {
    Settings settings = probe_settings_of(upstream);
    for (const auto& given : overrides)
        std::erase_if(settings,
                      [&](const auto& own) { return setting_of(own.first) == setting_of(given.first); });
    std::string text = "[health_check]\n";
    for (const Settings* part : {&std::as_const(settings), &overrides}) {
        for (const auto& [key, value] : *part) text += quoted_string(key) + " = " + value + "\n";
    }

    const KeyIndex index = config_keys().index();
    Reader reader("health_check", {}, index);
    try {
        toml::table root = toml::parse(text);
        toml::table& keys = *root["health_check"].as_table();
        const ProbeType type = [&] {
            Reader ignored_problems("", {}, index);
            return health_check_keys().read(&keys, ignored_problems).type;
        }();
        // The file's keys for another type of probe are dropped.
        for (const auto& [key, value] : settings) {
            if (!has_use_with(key, type)) keys.erase(key);
        }
        Upstream changed{};
        changed.name = upstream.name;
        changed.health_check = health_check_keys().read(&keys, reader);
        check_probes(changed, listeners, root, reader);
        if (reader.has_problems()) return reader.problems();
        return *changed.health_check;
    } catch (const toml::parse_error& error) {
        return Error{fmt::format("health_check: {}", error.description())};
    }
}

}  // namespace evenkeel::config
