#include "evenkeel/config/disclosure.h"

#include <toml++/toml.h>

#include <sstream>

#include "evenkeel/base/hash.h"
#include "evenkeel/config/load.h"
#include "table.h"

namespace evenkeel::config {
namespace {

void hide(Headers& headers) {
    for (auto& [name, value] : headers) value = hidden;
}

}  // namespace

Config without_secrets(Config config) {
    for (Webhook& webhook : config.webhooks) {
        hide(webhook.headers);
        if (webhook.url.target.size() > 1) webhook.url.target = "/" + std::string(hidden);
    }
    if (config.cluster) {
        for (Url& server : config.cluster->nats) {
            if (!server.credentials.empty()) server.credentials = hidden;
        }
    }
    for (Listener& listener : config.listeners) {
        for (Route& route : listener.routes) {
            hide(route.headers);
            hide(route.request_headers.set);
        }
    }
    for (Upstream& upstream : config.upstreams) {
        if (!upstream.health_check) continue;
        HealthCheck& check = *upstream.health_check;
        hide(check.headers);
        if (std::exchange(check.send_hex, std::nullopt) || check.send) check.send = hidden;
        for (ProbeStep& step : check.steps) {
            if (std::exchange(step.send_hex, std::nullopt) || step.send) step.send = hidden;
        }
        if (check.body) check.body = hidden;
        if (check.agent_send) check.agent_send = hidden;
        for (std::size_t i = 1; i < check.command.size(); ++i) check.command[i] = hidden;
    }
    return config;
}

std::string print_json(const Config& config) {
    std::ostringstream text;
    text << toml::json_formatter(toml::parse(print(config)));
    return std::move(text).str();
}

std::string hash_of(const Config& config) {
    Config served{.listeners = config.listeners, .upstreams = config.upstreams};
    std::ranges::sort(served.listeners, {}, &Listener::name);
    std::ranges::sort(served.upstreams, {}, &Upstream::name);
    std::string text;
    for (const Key<Config>& key : config_keys().keys) {
        if (key.name == "listener" || key.name == "upstream") key.print(served, Defaults::released, text);
    }
    return fmt::format("{:016x}", stable_hash(text));
}

}  // namespace evenkeel::config
