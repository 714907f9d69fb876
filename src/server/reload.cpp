#include <fmt/format.h>
#include <unistd.h>

#include "changes.h"
#include "evenkeel/config/warnings.h"
#include "resources.h"
#include "server.h"
#include "systemd.h"
#include "version.h"

namespace evenkeel::server {
namespace {

using Kind = admin::ReloadResult::Kind;

constexpr Duration longest_wait_for_lookups = 2s;

}  // namespace

void Server::request_reload(admin::OnReload on_done) {
    if (phase_ == Phase::leaving) {
        reopen_logs();
        log::warn("not reloading: this process is on its way out");
        on_done({Kind::unavailable, "this process is on its way out"});
        return;
    }
    queued_reloads_.push_back(std::move(on_done));
    begin_next_change();
}

void Server::reload() {
    current_reloads_ = std::exchange(queued_reloads_, {});
    systemd::reloading();
    Result<config::Config> config = invocation_.load_config();
    const Kind failure = config ? Kind::refused : Kind::bad_config;
    if (const Result<> prepared = config ? prepare_reload(std::move(*config)) : config.error(); !prepared) {
        reopen_logs();  // Log rotation must work even while the config is broken.
        finish_reload({failure, prepared.error().message});
        return;
    }
    resolve_names();
}

Result<> Server::prepare_reload(config::Config config) {
    Result<Plan> plan = Plan::prepare(std::move(config), plan_.sockets());
    if (!plan) return plan.error();
    Result<LogFiles> logs = LogFiles::open(plan->config.log);
    if (!logs) return logs.error();
    next_plan_ = std::move(*plan);
    next_logs_ = std::move(*logs);
    return {};
}

void Server::reopen_logs() {
    // The files that a start or a reload has opened may be the rotated ones.
    next_logs_are_outdated_ |= phase_ == Phase::resolving;
    if (has_started_ || phase_ != Phase::resolving) logs_.reopen(plan_.config.log);
}

void Server::resolve_names() {
    phase_ = Phase::resolving;
    sources_.resolver().set_extra_hosts(notify::Webhooks::host_names(next_plan_.config.webhooks));
    sources_.configure(next_plan_.config);
    acme_.configure(next_plan_.config);
    resolve_timer_.expire_in(can_commit() ? 0s : longest_wait_for_lookups);
}

bool Server::can_commit() const {
    return !sources_.is_pending() && (has_started_ || !controller_.awaits_cluster());
}

void Server::on_update(bool addresses_have_changed) {
    if (phase_ == Phase::resolving) {
        if (can_commit()) commit();
    } else if (addresses_have_changed && phase_ != Phase::leaving) {
        publish();
    }
}

void Server::commit() {
    resolve_timer_.cancel();
    phase_ = Phase::publishing;
    const config::Config& next = next_plan_.config;
    logs_.use(next.log, std::exchange(next_logs_, {}));
    if (std::exchange(next_logs_are_outdated_, false)) logs_.reopen(next.log);
    admin::ReloadResult result{Kind::applied, describe_changes(plan_.config, next),
                               changes_that_must_wait(started_with_, workers_, next)};
    std::ranges::copy(config::warnings_about(next, WallClock::now()), std::back_inserter(result.warnings));
    std::ranges::copy(controller_.configure(next), std::back_inserter(result.warnings));

    const int affordable = affordable_clients(descriptors_, workers_, next_plan_.listener_sockets.size());
    const int wanted = next.server.max_connections.value_or(affordable);
    if (wanted > affordable)
        result.warnings.push_back(
            fmt::format("max_connections is {}, but the limit of {} descriptors allows only {}", wanted,
                        descriptors_, affordable));
    threads_.client_limit().set(std::min(wanted, affordable));
    for (const std::string& warning : result.warnings) log::warn("{}", warning);

    kill_switch_.configure(next.kill_switch);
    plan_ = std::exchange(next_plan_, {});
    publish();
    threads_.synchronize([this, result](bool /*all_answered*/) {
        phase_ = Phase::serving;
        acme_.begin();
        watch_certificates();
        if (has_started_) {
            finish_reload(result);
        } else {
            finish_start();
        }
    });
}

void Server::publish() {
    proxy::Snapshot next =
        plan_.snapshot(*snapshot_, controller_.overrides(), sources_, workers_, ticket_keys_, acme_.shared());
    if (plan_.config.log.access) next.access_log = logs_.access_log();
    if (saved_) restore_health(next.upstreams);
    controller_.adopt(next.upstreams);
    snapshot_ = std::make_shared<proxy::Snapshot>(std::move(next));
    threads_.publish(snapshot_, plan_);
}

void Server::restore_health(const upstream::Upstreams& upstreams) {
    const bool is_first = snapshot_->upstreams.empty();
    if (is_first) saved_->begin_slow_starts(upstreams, loop_.now());
    saved_->restore_health_of(upstreams, is_first && predecessor_.exists());
    if (std::ranges::any_of(upstreams, [](const auto& upstream) { return !upstream->unresolved.empty(); }))
        return;
    controller_.remember(saved_->unclaimed(loop_.now()));
    saved_.reset();
}

void Server::finish_start() {
    has_started_ = true;
    if (const Result<> written =
            predecessor_.exists() ? write_pid_file(started_with_.server.pid_file) : Result<>();
        !written)
        log::error("{}", written.error().message);
    predecessor_channel_ = predecessor_.take_over(
        loop_, [this](std::string_view source, bool is_on) { kill_switch_.inherit(source, is_on); });
    old_processes_.inherit(std::exchange(inherited_processes_, {}));
    watch_old_processes();
    controller_.begin();
    systemd::ready("serving");

    for (const net::SharedSocket& socket : plan_.listener_sockets)
        log::info("listening on {}", socket->address.to_string());
    if (plan_.admin_socket)
        log::info("the dashboard, /health and /metrics are on {}", plan_.admin_socket->address.to_string());
    log::info("evenkeel {} is ready: pid={} workers={} max_connections={}", EVENKEEL_VERSION, getpid(),
              workers_, threads_.client_limit().limit());
    begin_next_change();
}

void Server::finish_reload(const admin::ReloadResult& result) {
    phase_ = Phase::serving;
    const bool is_applied = result.kind == Kind::applied;
    (is_applied ? status_.reloads_succeeded : status_.reloads_failed).add();
    status_.last_reload_succeeded = is_applied;
    if (is_applied) {
        log::info("reload succeeded: {}", result.text);
    } else {
        log::error("reload failed, so the previous config stays in force: {}", result.text);
    }
    systemd::ready(is_applied ? "serving" : "serving the previous config; the reload failed: " + result.text);
    for (const admin::OnReload& on_done : std::exchange(current_reloads_, {})) on_done(result);
    begin_next_change();
}

}  // namespace evenkeel::server
