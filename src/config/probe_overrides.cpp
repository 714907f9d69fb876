#include "evenkeel/config/probe_overrides.h"

#include <fmt/format.h>

#include "cross_check.h"
#include "evenkeel/base/hash.h"
#include "table.h"

namespace evenkeel::config {
namespace {

bool is_among(std::string_view key, std::string_view keys) {
    return std::ranges::count(split(keys, ' '), key) != 0;
}

/// Overrides come over the network, and are stored and shared in the clear.
Result<> check_permitted(const std::string& key, const std::optional<HealthCheck>& configured) {
    if (is_among(key, "command user password database query ca"))
        return Error{fmt::format("health_check: only the config file can set {}", key)};
    const bool acts_with_privilege =
        configured && (configured->user || configured->password || configured->ca ||
                       !configured->command.empty() || !configured->steps.empty());
    if (acts_with_privilege && is_among(key, "type port tls insecure_skip_verify send_proxy_protocol"))
        return Error{fmt::format(
            "health_check: only the config file can set {} for a probe with credentials, steps or a command",
            key)};
    if (configured && configured->agent_send && key == "agent_port")
        return Error{"health_check: only the config file can set agent_port beside agent_send"};
    return {};
}

std::string digest_of(const std::string& value) {
    return fmt::format("{:016x}", stable_hash(value));
}

Settings printed_settings_of(const Upstream& upstream) {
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

}  // namespace

std::string setting_of(std::string_view key) {
    return std::string(key.substr(0, key.size() - (key.ends_with("_hex") ? 4 : unit_suffix_of(key).size())));
}

Result<> check_probe_key(const std::string& key) {
    const Table<HealthCheck> table = health_check_keys();
    const KeyIndex index = config_keys().index();
    Reader reader("health_check", index);
    match_keys(toml::table{{key, 0}}, table.header, {table.keys.begin(), table.keys.end()}, reader);
    return reader.has_problems() ? reader.problems() : Result<>();
}

Settings probe_settings_of(const Upstream& upstream) {
    Settings settings = printed_settings_of(upstream);
    for (auto& [key, value] : settings) {
        const References& references = upstream.health_check->references;
        if (const auto found = references.find(key); found != references.end())
            value = found->second.without_literals;
        if (is_among(key, "steps body command agent_send headers expect_headers send send_hex"))
            value = digest_of(value);
    }
    return settings;
}

bool is_same_setting(const std::string& earlier, const std::string& now) {
    return earlier == now || digest_of(earlier) == now;
}

Settings default_probe_settings() {
    Upstream plain{};
    plain.health_check = *override_probes(plain, {}, {});
    return probe_settings_of(plain);
}

Result<HealthCheck> override_probes(const Upstream& upstream, const std::vector<Listener>& listeners,
                                    const Settings& overrides) {
    Settings settings = printed_settings_of(upstream);
    settings.erase("ca");  // The file is not read again.
    for (const auto& given : overrides) {
        if (const Result<> permitted = check_permitted(given.first, upstream.health_check); !permitted)
            return permitted.error();
        std::erase_if(settings,
                      [&](const auto& own) { return setting_of(own.first) == setting_of(given.first); });
    }
    std::string text = "[health_check]\n";
    for (const Settings* part : {&std::as_const(settings), &overrides}) {
        for (const auto& [key, value] : *part) text += quoted_string(key) + " = " + value + "\n";
    }

    const KeyIndex index = config_keys().index();
    Reader reader("health_check", index);
    try {
        toml::table root = toml::parse(text);
        toml::table& keys = *root["health_check"].as_table();
        const ProbeType type = [&] {
            Reader ignored_problems("", index);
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
        if (upstream.health_check && info_of(type).is_database) {
            changed.health_check->password = upstream.health_check->password;
            changed.health_check->ca = upstream.health_check->ca;
        }
        References& references = changed.health_check->references;
        if (upstream.health_check) references = upstream.health_check->references;
        std::erase_if(references, [&](const auto& each) {
            return !has_use_with(each.first, type) || (!settings.contains(each.first) && each.first != "ca");
        });
        return *changed.health_check;
    } catch (const toml::parse_error& error) {
        return Error{fmt::format("health_check: {}", error.description())};
    }
}

}  // namespace evenkeel::config
