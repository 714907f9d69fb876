#include "evenkeel/config/disclosure.h"

#include <fmt/format.h>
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

void hide(Url& url) {
    if (!url.credentials.empty()) url.credentials = hidden;
    if (url.target.size() > 1) url.target = "/" + std::string(hidden);
}

/// A reference is shown, but not the strings beside it.
void hide(References& references, std::initializer_list<std::string_view> keys) {
    for (auto& [key, reference] : references) {
        if (std::ranges::count(keys, key) > 0) reference.text = reference.without_literals;
    }
}

void hide(HealthCheck& check) {
    hide(check.headers);
    if (std::exchange(check.send_hex, std::nullopt) || check.send) check.send = hidden;
    if (check.references.contains("send_hex")) check.send.reset();
    for (ProbeStep& step : check.steps) {
        if (std::exchange(step.send_hex, std::nullopt) || step.send) step.send = hidden;
    }
    if (check.body) check.body = hidden;
    if (check.agent_send) check.agent_send = hidden;
    for (std::size_t i = 1; i < check.command.size(); ++i) check.command[i] = hidden;
    hide(check.references, {"headers", "steps", "command"});
}

}  // namespace

Config without_secrets(Config config) {
    for (Webhook& webhook : config.webhooks) {
        hide(webhook.url);
        hide(webhook.headers);
        hide(webhook.references, {"headers"});
    }
    if (config.cluster) {
        for (Url& server : config.cluster->nats) hide(server);
        hide(config.cluster->references, {"nats"});
    }
    if (config.acme) hide(config.acme->references, {"eab"});
    for (Listener& listener : config.listeners) {
        for (Route& route : listener.routes) {
            hide(route.headers);
            hide(route.query);
            for (auto& [name, pattern] : route.headers_regex)
                pattern = *Pattern::compile(std::string(hidden));
            hide(route.request_headers.set);
            hide(route.request_headers.add);
            for (Replacement& each : route.request_headers.replace) each.with = hidden;
            hide(route.references, {"headers", "headers_regex", "query", "request_headers"});
        }
    }
    for (Upstream& upstream : config.upstreams) {
        if (upstream.health_check) hide(*upstream.health_check);
        if (!upstream.discovery) continue;
        if (upstream.discovery->url) hide(*upstream.discovery->url);
        hide(upstream.discovery->headers);
        hide(upstream.discovery->references, {"headers"});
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
