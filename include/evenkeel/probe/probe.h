#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "evenkeel/event/timer.h"
#include "evenkeel/net/connection.h"
#include "evenkeel/upstream/upstream.h"

namespace evenkeel::probe {

/// How to probe one backend: the upstream's settings, with the backend's own applied.
struct Target {
    /// The upstream must have probes.
    Target(const std::shared_ptr<const upstream::Upstream>& upstream, const upstream::Entry& entry);

    /// Only connects, just as traffic does.
    static Target for_connecting(const upstream::Upstream& upstream, const upstream::Entry& entry);

    /// It resumes no TLS session, so that every probe sees an expired certificate.
    net::Destination destination() const;

    std::shared_ptr<const config::HealthCheck> check;
    config::HttpVersion protocol{};
    config::ProxyProtocol proxy_protocol{};
    SocketAddress address;
    std::optional<tls::Target> tls;
    std::string host;
    std::string path;
    /// Whether a pass shows that traffic, too, can connect.
    bool connects_as_traffic_does = true;

private:
    Target() = default;
};

struct Outcome {
    /// `skipped` is for a shortage of our own, and says nothing of the backend.
    enum class Result : std::uint8_t { passed, failed, timed_out, skipped };

    Result result;
    std::string cause;  ///< What the backend did, in an operator's words.
    Duration duration;

    bool passed() const { return result == Result::passed; }
};

/// One probe, on a new connection, under one deadline.
class Probe : NonMovable {
public:
    using OnOutcome = std::function<void(const Outcome&)>;

    /// `on_outcome` is called once, from the loop, and must not destroy the probe.
    static std::unique_ptr<Probe> start(event::Loop& loop, const Target& target, OnOutcome on_outcome);
    virtual ~Probe() = default;

protected:
    Probe(event::Loop& loop, const Target& target, OnOutcome on_outcome);

    /// Only the first call counts.
    void conclude(Outcome::Result result, std::string cause);
    void fail(const net::Fault& fault);
    void time_out(std::string_view waiting_for);

    /// Must hang up, and conclude.
    virtual void on_deadline() = 0;

    const config::HealthCheck& check() const { return *check_; }

private:
    event::Loop& loop_;
    std::shared_ptr<const config::HealthCheck> check_;
    OnOutcome on_outcome_;
    Duration began_at_;
    event::Timer deadline_;
};

}  // namespace evenkeel::probe
