#include "server.h"

#include <csignal>

#include "evenkeel/base/text.h"
#include "resources.h"
#include "systemd.h"

namespace evenkeel::server {
namespace {

config::Config tables_read_at_start(const config::Config& config) {
    config::Config tables;
    tables.server = config.server;
    tables.watchdog = config.watchdog;
    return tables;
}

}  // namespace

using Source = watchdog::KillSwitch::Source;

Server::Server(event::Loop& loop, const Invocation& invocation, Launch& launch)
    : loop_(loop),
      invocation_(invocation),
      predecessor_(launch.predecessor),
      descriptors_(launch.descriptors),
      started_with_(tables_read_at_start(launch.plan.config)),
      workers_(worker_count(started_with_.server)),
      next_plan_(std::move(launch.plan)),
      next_logs_{Fd(), std::move(launch.access_log)},
      signals_(loop, [this](int signal) { on_signal(signal); }),
      sources_(loop, [this](bool changed) { on_update(changed); }),
      successor_(
          loop, [this](const Result<pid_t>& successor) { finish_upgrade(successor); },
          std::bind_front(&Server::on_successor_failure, this)),
      kill_switch_(loop, status_.vitals.kill_switch,
                   [this](Source source, bool is_on) {
                       successor_.tell_kill_switch(
                           watchdog::KillSwitch::source_names.at(static_cast<std::size_t>(source)), is_on);
                       controller_.note_change();
                   }),
      rotation_timer_(loop, event::Callback::to<&Server::rotate_ticket_keys>(this)),
      resolve_timer_(loop, event::Callback::to<&Server::commit>(this)),
      delay_timer_(loop, event::Callback::to<&Server::drain>(this)),
      drain_timer_(loop, event::Callback::to<&Server::check_drained>(this)),
      trends_(loop, snapshot_),
      controller_(loop,
                  {status_.events, sources_, kill_switch_,
                   [this](const std::string& upstream) { threads_.sync_states(upstream); },
                   [this](const std::string& upstream) { threads_.restart_checker(upstream); },
                   [this] { publish(); }, [this](bool changed) { on_update(changed); }},
                  started_with_.server.state_file),
      threads_(loop, workers_, started_with_.watchdog, status_, std::bind_front(&Server::answer, this),
               [this] { controller_.note_change(); }) {
    inherit();
    rotate_ticket_keys();
    resolve_names();
}

void Server::on_signal(int signal) {
    if (signal == SIGUSR1) {
        reopen_logs();
        log_was_reopened_ = true;
        if (phase_ != Phase::leaving) old_processes_.signal_all(SIGUSR1);
    } else if (signal == SIGHUP) {
        request_reload([](const admin::ReloadResult&) {});
    } else if (signal == SIGUSR2) {
        request_upgrade([](std::string_view, std::string_view) {});
    } else if (signal == SIGRTMIN || signal == SIGRTMIN + 1) {
        kill_switch_.set(Source::signal, signal == SIGRTMIN);
    } else if (!std::exchange(is_stopping_, true)) {
        shut_down();
    } else {
        log::warn("told to stop again; exiting at once");
        loop_.stop();
    }
}

void Server::on_command(std::string_view command, const Reply& reply) {
    if (command == "upgrade") return request_upgrade(reply);
    if (command != "reload") return reply("failed", "this release has no such command");
    request_reload([reply](const admin::ReloadResult& result) {
        using enum admin::ReloadResult::Kind;
        if (!result.warnings.empty()) reply("warnings", join(result.warnings, "\n"));
        if (result.kind == applied) return reply("ok", "reload succeeded: " + result.text);
        reply(result.kind == bad_config ? "bad_config" : "failed",
              "reload failed, so the previous config stays in force:\n" + result.text);
    });
}

void Server::answer(const admin::Request& request, const admin::Respond& respond) {
    if (phase_ == Phase::serving || !admin::changes_overrides(request)) {
        admin::answer(
            request,
            {loop_, plan_.config, snapshot_, status_, trends_, kill_switch_, controller_, sources_,
             certificate_watcher_, acme_, old_processes_, threads_.client_limit(),
             std::bind_front(&Server::request_reload, this), std::bind_front(&Server::answer, this)},
            respond);
    } else if (phase_ == Phase::leaving) {
        admin::Response refusal =
            admin::error_response(503, "this process is on its way out, and has changed nothing; ask again");
        refusal.fields = {{"Retry-After", "1"}};
        respond(refusal);
    } else {
        held_requests_.emplace_back(request, respond);
    }
}

void Server::answer_held_requests() {
    for (const auto& [request, respond] : std::exchange(held_requests_, {})) answer(request, respond);
}

void Server::begin_next_change() {
    if (phase_ != Phase::serving) return;
    answer_held_requests();
    if (std::exchange(upgrade_is_queued_, false)) {
        upgrade();
    } else if (!queued_reloads_.empty()) {
        reload();
    }
}

void Server::rotate_ticket_keys() {
    ticket_keys_->rotate(loop_.now());
    rotation_timer_.expire_in(1min);
}

void Server::watch_certificates() {
    watch_timer_.expire_in(config::CertificateWatcher::poll_period);
    if (phase_ != Phase::serving ||
        !certificate_watcher_.poll(plan_.config, loop_.running_time(), WallClock::now()))
        return;
    sources_.configure(plan_.config);
    controller_.configure(plan_.config);
    acme_.configure(plan_.config);
    acme_.begin();
    publish();
}

void Server::shut_down() {
    if (phase_ == Phase::leaving) {  // Already draining after a hand-over, perhaps for hours.
        drain_deadline_ = std::min(drain_deadline_, loop_.running_time() + plan_.config.server.drain_timeout);
        return;
    }
    successor_.cancel();
    status_.is_draining = true;
    if (has_started_) systemd::stopping();  // Until then the service may be our predecessor's.
    leave("the process is shutting down");
    const Duration delay = plan_.config.server.shutdown_delay;
    if (delay == 0s) {
        drain();
        return;
    }
    log::info("shutting down in {} (shutdown_delay); /ready is 503 from now", format_duration(delay));
    delay_timer_.expire_in(delay);
}

/// No change begins or ends after this.
void Server::leave(std::string_view why) {
    phase_ = Phase::leaving;
    resolve_timer_.cancel();
    sources_.stop();
    acme_.stop();
    threads_.cancel_synchronize();
    next_plan_ = {};
    answer_held_requests();
    answer_upgraders("failed", why);
    for (auto* waiting : {&current_reloads_, &queued_reloads_}) {
        for (const admin::OnReload& on_done : std::exchange(*waiting, {}))
            on_done({admin::ReloadResult::Kind::unavailable, std::string(why)});
    }
}

void Server::drain() {
    controller_.end(!status_.is_draining);
    const Duration timeout =
        status_.is_draining ? plan_.config.server.drain_timeout : upgrade_drain_timeout();
    drain_began_ = loop_.running_time();
    drain_deadline_ = drain_began_ + timeout;
    log::info("{}: draining {} connections for up to {}", status_.is_draining ? "shutting down" : "leaving",
              threads_.client_limit().open(), format_duration(timeout));

    // A port closes with the last reference to its socket, but the listeners' counters stay in the metrics.
    proxy::Snapshot without_sockets = *snapshot_;
    for (proxy::Listener& listener : without_sockets.listeners) listener.socket.reset();
    snapshot_ = std::make_shared<proxy::Snapshot>(without_sockets);
    plan_.listener_sockets.clear();
    without_sockets.listeners.clear();
    without_sockets.drain_timeout = timeout;
    threads_.publish(std::make_shared<proxy::Snapshot>(std::move(without_sockets)), plan_);
    threads_.synchronize([this](bool /*all_answered*/) { check_drained(); });
}

void Server::check_drained() {
    const int open = threads_.client_limit().open();
    // After an upgrade the admin listener has no new clients, so its remaining clients can be waited for too.
    const bool has_admin_clients = !status_.is_draining && status_.admin_clients.open() > 0;
    const bool may_wait_for_others = loop_.running_time() - drain_began_ < plan_.config.server.drain_timeout;
    if ((open > 0 || (may_wait_for_others && (has_admin_clients || controller_.is_busy()))) &&
        loop_.running_time() < drain_deadline_) {
        drain_timer_.expire_in(loop_.running_time() - drain_began_ < 10s ? 10ms : 200ms);
        return;
    }
    if (open > 0) log::warn("drain_timeout is over; cutting {} connections", open);
    threads_.synchronize([this](bool all_answered) {
        can_join_ = all_answered;
        loop_.stop();
    });
}

}  // namespace evenkeel::server
