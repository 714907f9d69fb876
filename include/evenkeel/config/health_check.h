#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "evenkeel/base/time.h"
#include "evenkeel/config/file.h"
#include "evenkeel/config/probe_type.h"
#include "evenkeel/config/protocols.h"
#include "evenkeel/config/references.h"

namespace evenkeel::config {

enum class InitialState : std::uint8_t { healthy, checking };
enum class Role : std::uint8_t { any, primary, replica };

/// One turn of a TCP dialogue. It has at most one way to send, and one to expect.
struct ProbeStep {
    std::optional<std::string> send = {};
    std::optional<std::string> send_hex = {};
    std::optional<std::string> expect = {};
    std::optional<std::string> expect_hex = {};
    std::optional<std::string> expect_regex = {};

    std::string bytes_to_send() const { return send.value_or(send_hex.value_or("")); }
    std::string bytes_to_expect() const { return expect.value_or(expect_hex.value_or("")); }

    bool operator==(const ProbeStep&) const = default;
};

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
    std::optional<std::string> body;
    Headers expect_headers;
    std::optional<Statuses> drain_status;
    std::optional<std::string> service;

    std::optional<std::string> user;
    std::optional<std::string> password;
    std::optional<std::string> database;
    std::optional<File> ca;
    Role role{};
    std::optional<Duration> max_lag;
    std::optional<std::string> query;

    std::vector<std::string> command;
    std::vector<ProbeStep> steps;
    std::optional<int> agent_port;
    std::optional<std::string> agent_send;

    // All hold bytes, and at most one of each pair is set.
    std::optional<std::string> send;
    std::optional<std::string> send_hex;
    std::optional<std::string> expect;
    std::optional<std::string> expect_hex;
    std::optional<std::string> expect_regex;
    References references = {};

    ProbeStep only_step() const { return {send, send_hex, expect, expect_hex, expect_regex}; }

    bool operator==(const HealthCheck&) const = default;
};

}  // namespace evenkeel::config
