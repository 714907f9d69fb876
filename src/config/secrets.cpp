#include "evenkeel/config/secrets.h"

#include <algorithm>
#include <array>

#include "evenkeel/base/text.h"

namespace evenkeel::config {
namespace {

constexpr std::array<std::string_view, 7> keys_that_send{"headers", "body",       "send",   "send_hex",
                                                         "steps",   "agent_send", "command"};
constexpr std::array<std::string_view, 4> keys_that_expect{"expect", "expect_regex", "expect_headers",
                                                           "contains"};

bool mentions_credentials(std::string_view text) {
    const std::string lower = to_lower(text);
    return std::ranges::any_of(
        std::array{"auth", "cookie", "token", "secret", "pass", "key", "credential", "signature", "login"},
        [&](const char* word) { return lower.find(word) != std::string::npos; });
}

bool has_credentials(const Headers& headers) {
    return std::ranges::any_of(headers, [](const auto& field) { return mentions_credentials(field.first); });
}

std::optional<std::string> key_with_credentials(const HealthCheck& check) {
    if (check.password) return "password";
    if (has_credentials(check.headers)) return "headers";
    if (mentions_credentials(check.body.value_or(""))) return "body";
    if (mentions_credentials(check.only_step().bytes_to_send())) return "send";
    if (mentions_credentials(check.agent_send.value_or(""))) return "agent_send";
    if (std::ranges::any_of(check.steps, mentions_credentials, &ProbeStep::bytes_to_send)) return "steps";
    for (const std::string_view key : keys_that_send) {
        if (check.references.contains(key)) return std::string(key);
    }
    return std::nullopt;
}

}  // namespace

std::optional<std::string> key_with_credentials(const Upstream& upstream,
                                                const std::vector<Listener>& listeners) {
    if (upstream.tls && upstream.tls->cert) return "cert";
    // Even if they are off, since the API can turn probes on.
    if (auto key = upstream.health_check ? key_with_credentials(*upstream.health_check) : std::nullopt)
        return key;
    for (const Listener& listener : listeners) {
        for (const Route& route : listener.routes) {
            const HeaderEdits& edits = route.request_headers;
            if (route.asks(upstream.name)) return "forward_auth";
            if (listener.sends_to(upstream.name, route) &&
                (has_credentials(edits.set) || has_credentials(edits.add) ||
                 route.references.contains("request_headers")))
                return "request_headers";
        }
    }
    return std::nullopt;
}

std::string without_secrets_of(const HealthCheck& check, std::string cause) {
    constexpr std::size_t shortest_secret = 4;
    constexpr std::size_t shortest_part = 8;
    const auto hide = [&](std::string_view secret) {
        if (trim(secret).size() >= shortest_secret) cause = redacted(cause, trim(secret), shortest_part);
    };
    for (const auto& [key, reference] : check.references) {
        if (std::ranges::count(keys_that_send, key) + std::ranges::count(keys_that_expect, key) > 0)
            std::ranges::for_each(reference.values, hide);
    }
    for (const Headers* headers : {&check.headers, &check.expect_headers}) {
        for (const auto& [name, value] : *headers) {
            if (mentions_credentials(name)) hide(value);
        }
    }
    return cause;
}

}  // namespace evenkeel::config
