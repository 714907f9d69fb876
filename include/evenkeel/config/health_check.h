#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "evenkeel/base/time.h"
#include "evenkeel/config/probe_type.h"
#include "evenkeel/config/protocols.h"

namespace evenkeel::config {

enum class InitialState : std::uint8_t { healthy, checking };

struct HealthCheck {
    bool enabled = false;
    ProbeType type{};  ///< Inferred if the file does not say.
    Duration interval{};
    std::optional<Duration> fast_interval;
    Duration timeout{};
    int healthy_threshold = 0;
    int unhealthy_threshold = 0;
    InitialState initial_state{};
    int score_window = 0;
    int history = 0;
    std::optional<int> port;
    std::optional<bool> tls;
    std::optional<bool> insecure_skip_verify;
    std::optional<HttpVersion> protocol;
    std::optional<ProxyProtocol> send_proxy_protocol;

    std::string path;
    std::string method;
    std::optional<std::string> host;
    Headers headers;
    Statuses expect_status;
    std::optional<std::string> contains;
    std::optional<std::string> service;

    // All hold bytes, and at most one of each pair is set.
    std::optional<std::string> send;
    std::optional<std::string> send_hex;
    std::optional<std::string> expect;
    std::optional<std::string> expect_hex;

    std::string bytes_to_send() const { return send.value_or(send_hex.value_or("")); }
    std::string bytes_to_expect() const { return expect.value_or(expect_hex.value_or("")); }

    bool operator==(const HealthCheck&) const = default;
};

}  // namespace evenkeel::config
