#pragma once

#include "evenkeel/upstream/upstream.h"
#include "exposition.h"

namespace evenkeel::admin {

/// The series of each backend, which are nearly all of a large fleet's scrape.
class BackendMetrics {
public:
    BackendMetrics(Exposition& out, upstream::Upstreams upstreams)
        : out_(out), upstreams_(std::move(upstreams)) {}

    /// Adds up to `count` more backends. True once all have been added.
    bool add_next(std::size_t count);

private:
    void add(const Labels& labels, const upstream::Backend& backend) const;

    Exposition& out_;
    upstream::Upstreams upstreams_;
    std::size_t next_upstream_ = 0;
    std::size_t next_entry_ = 0;

    const Family healthy_ =
        out_.gauge("evenkeel_backend_healthy", "1 if probes pass it and it is not ejected.");
    const Family ready_ = out_.gauge("evenkeel_backend_ready", "0 while it is drained or disabled.");
    const Family score_ = out_.gauge("evenkeel_backend_score",
                                     "Its share of passed probes under score_window, or else 1 or 0.");
    const Family share_ = out_.gauge(
        "evenkeel_backend_share", "Its part of its usual traffic: below 1 while it is degraded or stalled.");
    const Family rival_ = out_.gauge("evenkeel_backend_rival_primary",
                                     "1 while it claims to be the primary beside the one in use.");
    const Family ejected_ =
        out_.gauge("evenkeel_backend_circuit_open", "1 while live traffic has it ejected.");
    const Family in_flight_ =
        out_.gauge("evenkeel_backend_in_flight", "Requests and TCP connections it has now.");
    const Family requests_ =
        out_.counter("evenkeel_backend_requests_total", "Finished attempts, by class of status.");
    const Family latency_ = out_.summary("evenkeel_backend_response_seconds",
                                         "From the end of a request to the head of its response.");
    const Family failures_ = out_.counter("evenkeel_backend_failures_total", "Failures of live traffic.");
    const Family ejections_ =
        out_.counter("evenkeel_backend_ejections_total", "Ejections, by the last failure, or slow.");
    const Family probes_ = out_.counter("evenkeel_backend_probes_total", "Finished probes.");
};

}  // namespace evenkeel::admin
