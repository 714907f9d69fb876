#include "metrics.h"

#include <algorithm>
#include <array>

#include "backend_metrics.h"
#include "certificates.h"
#include "exposition.h"
#include "version.h"

namespace evenkeel::admin {
namespace {

void add_upstream_metrics(Exposition& out, const upstream::Upstreams& upstreams) {
    const Family eligible =
        out.gauge("evenkeel_upstream_eligible_backends", "Backends that may get traffic.");
    const Family retries =
        out.counter("evenkeel_retries_total", "Moves of a request or connection to another backend.");
    const Family hedges = out.counter("evenkeel_hedges_total", "Second attempts beside a slow first one.");
    const Family hedges_won =
        out.counter("evenkeel_hedges_won_total", "Hedges whose response the client got.");
    const Family refusals = out.counter("evenkeel_concurrency_refusals_total",
                                        "Requests refused for being over the adaptive concurrency limit.");
    const Family limit =
        out.gauge("evenkeel_concurrency_limit", "The adaptive concurrency limit, or 0 while there is none.");
    const Family queued = out.gauge("evenkeel_upstream_queued",
                                    "Requests that wait for a backend to have room, or a first verdict.");
    const Family probing = out.histogram("evenkeel_probe_duration_seconds", "How long probes take.");

    for (const auto& upstream : upstreams) {
        const Labels labels{{"upstream", upstream->settings.name}};
        const upstream::UpstreamState& stats = *upstream->state;
        eligible.add(labels, std::ranges::count_if(upstream->entries, [](const auto& entry) {
                         return entry.backend->is_eligible();
                     }));
        using Counts = upstream::UpstreamState::Counts;
        retries.add(labels, stats.total(&Counts::retries));
        hedges.add(labels, stats.total(&Counts::hedges));
        hedges_won.add(labels, stats.total(&Counts::hedges_won));
        refusals.add(labels, stats.total(&Counts::refusals));
        const int most = stats.concurrency_limit;
        limit.add(labels, most == upstream::UpstreamState::unlimited ? 0 : most);
        queued.add(labels, stats.queued.load());
        probing.add_histogram(labels, std::array{&stats.probe_durations});
    }
}

void add_discovery_metrics(Exposition& out, const upstream::Upstreams& upstreams,
                           const discovery::Sources& sources) {
    const Family failing =
        out.gauge("evenkeel_discovery_failing", "1 while the last good list stands in for a file or URL.");
    const Family failures =
        out.counter("evenkeel_discovery_failures_total", "Times that a file or URL has begun to fail.");
    const Family last_success =
        out.gauge("evenkeel_discovery_last_success_timestamp_seconds",
                  "When a file or URL last had the list in use, or 0 if not since the start.");
    const Family refused = out.gauge("evenkeel_discovery_refused_targets",
                                     "Discovered targets with an address that may not be used.");

    for (const auto& upstream : upstreams) {
        const Labels labels{{"upstream", upstream->settings.name}};
        if (upstream->settings.discovery) refused.add(labels, upstream->refused.size());
        const discovery::FeedStatus* feed = sources.status_of(upstream->settings.name);
        if (feed == nullptr) continue;
        for (std::size_t i = 0; i < discovery::Failure::kind_names.size(); ++i) {
            failing.add(with(labels, "reason", discovery::Failure::kind_names[i]),
                        feed->failure && static_cast<std::size_t>(feed->failure->kind) == i);
        }
        failures.add(labels, feed->failures);
        last_success.add(labels, WallClock::to_time_t(feed->last_success.value_or(WallTime())));
    }
}

void add_listener_metrics(Exposition& out, const std::vector<proxy::Listener>& listeners) {
    const Family open = out.gauge("evenkeel_connections", "Open client connections.");
    const Family accepted = out.counter("evenkeel_connections_total", "Accepted client connections.");
    const Family bytes = out.counter("evenkeel_bytes_total", "Bytes from (in) and to (out) clients.");
    const Family requests = out.counter("evenkeel_requests_total", "Finished requests, by class of status.");
    const Family durations = out.histogram("evenkeel_request_duration_seconds",
                                           "From a request's head to the end of its response.");

    for (std::size_t first = 0; first < listeners.size(); first += listeners[first].settings.listen.size()) {
        const proxy::Listener& listener = listeners[first];
        const Labels labels{{"listener", listener.settings.name}};
        const auto sum = [&](auto value_of) {
            std::uint64_t total = 0;
            for (const proxy::Listener& address :
                 std::span(listeners).subspan(first, listener.settings.listen.size()))
                total += address.connections->sum(value_of);
            return total;
        };
        // Closed is read first, so that the difference is never negative.
        const std::uint64_t closed = sum([](const auto& slot) { return slot.closed.value(); });
        const std::uint64_t opened = sum([](const auto& slot) { return slot.opened.value(); });
        open.add(labels, opened - std::min(opened, closed));
        accepted.add(labels, opened);
        bytes.add(with(labels, "direction", "in"),
                  sum([](const auto& slot) { return slot.bytes.received.value(); }));
        bytes.add(with(labels, "direction", "out"),
                  sum([](const auto& slot) { return slot.bytes.sent.value(); }));
        if (listener.settings.protocol != config::Protocol::http) continue;

        for (const auto& [upstream, figures] : listener.requests) {
            const Labels route = with(labels, "upstream", upstream);
            const auto& slots = *figures;
            for (std::size_t i = 0; i < code_labels.size(); ++i) {
                requests.add(with(route, "code", code_labels[i]),
                             slots.sum([i](const auto& slot) { return slot.statuses.value(i); }));
            }
            std::vector<const stats::Histogram*> parts(slots.size());
            for (std::size_t worker = 0; worker < slots.size(); ++worker)
                parts[worker] = &slots[worker].durations;
            durations.add_histogram(route, parts);
        }
    }
}

void add_status_metrics(Exposition& out, const Status& status) {
    const Family reloads = out.counter("evenkeel_config_reloads_total", "Attempts to reload the config.");
    reloads.add({{"result", "success"}}, status.reloads_succeeded.value());
    reloads.add({{"result", "failure"}}, status.reloads_failed.value());
    out.gauge("evenkeel_config_last_reload_successful", "0 if the latest reload was refused.")
        .add({}, status.last_reload_succeeded.load());
    out.gauge("evenkeel_healthy", "0 while /health is 503.").add({}, status.vitals.is_healthy.load());
    out.gauge("evenkeel_kill_switch_active", "1 while new traffic is turned away.")
        .add({}, status.vitals.kill_switch.is_on.load());
    const Family lag = out.gauge("evenkeel_loop_lag_seconds", "How late a thread's event loop is.");
    std::vector<watchdog::Watched> threads{status.vitals.checker, status.vitals.ticker};
    for (const watchdog::Vitals::Worker& worker : status.vitals.workers) threads.push_back(worker.thread);
    for (const watchdog::Watched& thread : threads) {
        lag.add({{"thread", thread.name}}, to_seconds(thread.loop->lag(Clock::now())));
    }
    out.counter("evenkeel_log_dropped_total",
                "Lines of the log and the access log that could not be written.")
        .add({}, log::dropped_lines());
    out.gauge("evenkeel_build_info", "Always 1.").add({{"version", EVENKEEL_VERSION}}, 1);
}

void add_controller_metrics(Exposition& out, const control::Controller& controller) {
    out.gauge("evenkeel_config_info", "Always 1.").add({{"hash", controller.config_hash()}}, 1);
    const notify::Webhooks::Counts& counts = controller.webhooks().counts();
    const Family events =
        out.counter("evenkeel_webhook_events_total", "Events that a webhook has taken, or never will.");
    events.add({{"result", "delivered"}}, counts.delivered);
    events.add({{"result", "dropped"}}, counts.dropped);
    out.counter("evenkeel_webhook_failures_total", "Posts that must be tried again.")
        .add({}, counts.failed_tries);
    if (const store::StateStore* state_store = controller.state_store()) {
        const Family writes =
            out.counter("evenkeel_state_file_writes_total", "Transactions on the state file.");
        writes.add({{"result", "success"}}, state_store->counts().writes);
        writes.add({{"result", "failure"}}, state_store->counts().failures);
    }
}

void add_cluster_metrics(Exposition& out, const cluster::Node& node, const std::string& config_hash) {
    out.gauge("evenkeel_cluster_connected", "1 while NATS is in reach.").add({}, node.is_connected());
    const Family info = out.gauge("evenkeel_cluster_node_info", "1 for each live node.");
    std::multiset<std::string> hashes{config_hash};
    info.add({{"node", node.settings().node}, {"config_hash", config_hash}}, 1);
    for (const auto& [name, peer] : node.membership().peers()) {
        if (peer.is_live)
            info.add({{"node", name}, {"config_hash", *hashes.insert(peer.heartbeat.config_hash)}}, 1);
    }
    out.gauge("evenkeel_cluster_nodes", "Live nodes, this one included.").add({}, hashes.size());
    out.gauge("evenkeel_cluster_nodes_with_other_config", "Live nodes whose config hash is not this one's.")
        .add({}, hashes.size() - hashes.count(config_hash));
    out.gauge("evenkeel_cluster_disputed_backends", "Backends on which the live nodes' probes disagree.")
        .add({}, node.membership().disputed(node.view()).size());

    const cluster::Node::Counts& counts = node.counts();
    const Family messages =
        out.counter("evenkeel_cluster_messages_total", "Messages from (in) and to (out) the bucket.");
    messages.add({{"direction", "in"}}, counts.messages_in);
    messages.add({{"direction", "out"}}, counts.messages_out);
    const Family bytes = out.counter("evenkeel_cluster_bytes_total", "Their keys and values.");
    bytes.add({{"direction", "in"}}, counts.bytes_in);
    bytes.add({{"direction", "out"}}, counts.bytes_out);
    out.counter("evenkeel_cluster_messages_rejected_total", "Messages that were ignored; the log says why.")
        .add({}, counts.rejected);
}

struct Scrape {
    Scrape(const upstream::Upstreams& upstreams, Respond done)
        : backends(out, upstreams), respond(std::move(done)) {}

    Exposition out;
    BackendMetrics backends;
    Respond respond;
};

/// In slices of a few milliseconds, so that a large fleet does not hold up signals, lookups and commands.
void finish(event::Loop& loop, const std::shared_ptr<Scrape>& scrape) {
    constexpr std::size_t backends_a_slice = 100;
    if (!scrape->backends.add_next(backends_a_slice))
        return loop.post([&loop, scrape] { finish(loop, scrape); });
    scrape->respond(
        {200, {}, "text/plain; version=0.0.4; charset=utf-8", {}, std::move(scrape->out).serialize()});
}

}  // namespace

Answer get_metrics(const Call& call) {
    const proxy::Snapshot& snapshot = *call.snapshot;
    const control::Controller& controller = call.controller;
    const auto scrape = std::make_shared<Scrape>(snapshot.upstreams, call.respond);
    Exposition& out = scrape->out;
    add_upstream_metrics(out, snapshot.upstreams);
    add_discovery_metrics(out, snapshot.upstreams, call.sources);
    add_listener_metrics(out, snapshot.listeners);
    add_certificate_metrics(out, call);
    add_status_metrics(out, call.status);
    add_controller_metrics(out, controller);
    if (controller.node() != nullptr) add_cluster_metrics(out, *controller.node(), controller.config_hash());
    add_process_metrics(out, call.status.started_at);
    finish(call.loop, scrape);
    return std::nullopt;
}

}  // namespace evenkeel::admin
