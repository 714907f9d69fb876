#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "evenkeel/event/timer.h"
#include "evenkeel/net/connection.h"
#include "evenkeel/upstream/upstream.h"

/// Active health checks, on the health thread.
///
/// A `Target` joins an upstream's [upstream.health_check] with one backend's address and TLS settings. That
/// backend's `Prober` starts a `Probe` whenever one is due. The probe connects, speaks its protocol and
/// reports one `Outcome`, which the prober passes to its owner. Nothing here decides whether a backend is up.
///
/// To add a type, add a row to `config::probe_types`, and a file with a subclass of `Probe` that
/// `Probe::start` lists.
namespace evenkeel::probe {

/// How to probe one backend: the upstream's settings, with the backend's own applied.
struct Target {
    /// The upstream must have probes.
    Target(const std::shared_ptr<const upstream::Upstream>& upstream, const upstream::Entry& entry);

    /// Only connects, just as traffic does.
    static Target for_connecting(const upstream::Upstream& upstream, const upstream::Entry& entry);

    /// Asks the backend's agent, if it has one. An outcome that passes has the agent's line as its cause.
    static std::optional<Target> for_agent(const std::shared_ptr<const upstream::Upstream>& upstream,
                                           const upstream::Entry& entry);

    /// Resumes no TLS session, so that every probe sees an expired certificate.
    net::Destination destination() const;

    std::shared_ptr<const config::HealthCheck> check;
    config::HttpVersion protocol{};
    config::ProxyProtocol proxy_protocol{};
    SocketAddress address;
    std::optional<tls::Target> tls;
    /// For libraries that read the files themselves.
    config::CredentialFiles tls_files;
    std::string upstream_name;
    std::string backend_name;
    std::string host;
    std::string path;
    /// Whether a pass shows that traffic, too, can connect.
    bool connects_as_traffic_does = true;
    bool is_agent = false;

private:
    Target() = default;
};

struct Outcome {
    /// `skipped` is for a local shortage, as of descriptors, and says nothing of the backend.
    enum class Result : std::uint8_t { passed, failed, timed_out, skipped };

    Result result;
    std::string cause;  ///< What the backend did, in an operator's words.
    Duration duration = {};
    bool asks_to_drain = false;
    // As in `health::ProbeResult`.
    bool is_wrong_role = false;
    bool may_be_restarting = false;
    std::string primary = {};

    static Outcome of(const net::Fault& fault);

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
    void conclude(Outcome outcome);
    void conclude(Outcome::Result result, std::string cause) { conclude({result, std::move(cause)}); }
    void fail(const net::Fault& fault) { conclude(Outcome::of(fault)); }
    void time_out(std::string_view waiting_for);

    /// For a probe that has had to wait for its turn.
    void start_clock();
    void stop_clock() { deadline_.cancel(); }

    /// Must close the connection, and call `conclude`.
    virtual void on_deadline() = 0;

    const config::HealthCheck& check() const { return *check_; }

private:
    event::Loop& loop_;
    std::shared_ptr<const config::HealthCheck> check_;
    OnOutcome on_outcome_;
    Duration began_at_{};
    event::Timer deadline_;
};

}  // namespace evenkeel::probe
