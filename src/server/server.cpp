#include "server.h"

#include <algorithm>
#include <csignal>

#include "changes.h"
#include "evenkeel/admin/api.h"
#include "evenkeel/config/load.h"
#include "resources.h"
#include "version.h"

namespace evenkeel::server {
namespace {

constexpr Duration wait_for_names = 2s;

std::size_t worker_count(const config::Server& settings) {
    return settings.workers ? static_cast<std::size_t>(*settings.workers) : usable_cpus();
}

}  // namespace

Server::Server(event::Loop& loop, Plan plan, std::optional<std::string> config_path, std::size_t descriptors)
    : loop_(loop),
      config_path_(std::move(config_path)),
      descriptors_(descriptors),
      workers_(worker_count(plan.config.server)),
      next_plan_(std::move(plan)),
      signals_(loop, [this](int signal) { on_signal(signal); }),
      resolver_(loop, [this](bool changed) { on_dns_answer(changed); }),
      resolve_timer_(loop, event::Callback::to<&Server::commit>(this)),
      drain_timer_(loop, event::Callback::to<&Server::check_drained>(this)),
      threads_(loop, workers_, status_, [this](const admin::Request& request, const admin::Respond& respond) {
          respond(admin::answer(request, {*snapshot_, status_}));
      }) {
    resolve_names();
}

void Server::on_signal(int signal) {
    if (signal == SIGUSR1) {
        reopen_log();
    } else if (signal == SIGHUP) {
        reload();
    } else if (phase_ != Phase::draining) {
        shut_down();
    } else {
        log::warn("told to stop again; exiting at once");
        loop_.stop();
    }
}

void Server::reload() {
    if (phase_ != Phase::serving) {
        reload_is_queued_ = true;
        return;
    }
    if (const Result<> prepared = prepare_reload(); !prepared) {
        reopen_log();  // Log rotation must work even while the config is broken.
        status_.reloads_failed.add();
        status_.last_reload_succeeded = false;
        log::error("reload failed, so the previous config stays in force: {}", prepared.error().message);
        return;
    }
    resolve_names();
}

Result<> Server::prepare_reload() {
    Result<config::Config> config = config_path_ ? config::load(*config_path_) : plan_.config;
    if (!config) return config.error();
    Result<Plan> plan = Plan::prepare(std::move(*config), plan_);
    if (!plan) return plan.error();
    Result<Fd> log_file = log::open(plan->config.log.file);
    if (!log_file) return log_file.error();
    next_plan_ = std::move(*plan);
    next_log_ = std::move(*log_file);
    return {};
}

void Server::reopen_log() const {
    if (!has_started_) return;
    const config::Log& settings = plan_.config.log;
    if (Result<Fd> file = log::open(settings.file)) {
        log::configure(settings.level, settings.format, std::move(*file));
    } else {
        log::error("{}", file.error().message);
    }
}

void Server::resolve_names() {
    phase_ = Phase::resolving;
    resolver_.track(upstream::host_names(next_plan_.config));
    resolve_timer_.expire_in(resolver_.is_busy() ? wait_for_names : 0s);
}

void Server::on_dns_answer(bool changed) {
    if (phase_ == Phase::resolving) {
        if (!resolver_.is_busy()) commit();
    } else if (changed && phase_ != Phase::draining) {
        publish();
    }
}

void Server::commit() {
    resolve_timer_.cancel();
    phase_ = Phase::publishing;
    const config::Config& next = next_plan_.config;
    if (next_log_) log::configure(next.log.level, next.log.format, std::move(next_log_));
    if (has_started_ && next.server.workers != plan_.config.server.workers &&
        worker_count(next.server) != workers_) {
        log::warn("[server] workers takes effect at the next start; still running {}", workers_);
    }
    for (const std::string& warning : upstream::warnings_about(next)) log::warn("{}", warning);
    const std::string changes = describe_changes(plan_.config, next);
    plan_ = std::exchange(next_plan_, {});
    limit_clients();
    publish();
    threads_.synchronize([this, changes](bool /*all_answered*/) { finish_change(changes); });
}

void Server::publish() {
    snapshot_ = std::make_shared<proxy::Snapshot>(plan_.snapshot(*snapshot_, resolver_, workers_));
    threads_.publish(snapshot_, plan_.admin_socket);
}

void Server::finish_change(const std::string& changes) {
    phase_ = Phase::serving;
    if (std::exchange(has_started_, true)) {
        status_.reloads_succeeded.add();
        status_.last_reload_succeeded = true;
        log::info("reload succeeded: {}", changes);
    } else {
        for (const config::Listener& listener : plan_.config.listeners) {
            log::info("listening on {}", listener.listen.to_string());
        }
        if (plan_.admin_socket)
            log::info("/health and /metrics are on {}", plan_.admin_socket->address.to_string());
        log::info("evenkeel {} is ready: workers={} max_connections={}", EVENKEEL_VERSION, workers_,
                  threads_.client_limit().limit());
    }
    if (std::exchange(reload_is_queued_, false)) reload();
}

/// At most as many clients as leave each a descriptor for its backend, and some for probes and the admin
/// listener.
void Server::limit_clients() {
    const std::size_t per_worker = 4 + 2 * net::Pipe::most_per_thread;
    const std::size_t reserved =
        std::min(descriptors_ / 2, 256 + per_worker * workers_ + plan_.listener_sockets.size());
    const auto affordable = static_cast<int>((descriptors_ - reserved) / 2);
    const int wanted = plan_.config.server.max_connections.value_or(affordable);
    if (wanted > affordable) {
        log::warn("max_connections is {}, but the limit of {} descriptors allows only {}", wanted,
                  descriptors_, affordable);
    }
    threads_.client_limit().set(std::min(wanted, affordable));
}

void Server::shut_down() {
    phase_ = Phase::draining;
    status_.is_draining = true;
    resolve_timer_.cancel();
    drain_deadline_ = loop_.running_time() + plan_.config.server.drain_timeout;
    log::info("shutting down: draining {} connections for up to {}", threads_.client_limit().open(),
              format_duration(plan_.config.server.drain_timeout));

    // The ports close with the last share of their sockets, but the listeners' figures stay in the metrics.
    proxy::Snapshot without_sockets = *snapshot_;
    for (proxy::Listener& listener : without_sockets.listeners) listener.socket.reset();
    snapshot_ = std::make_shared<proxy::Snapshot>(without_sockets);
    plan_.listener_sockets.clear();
    next_plan_ = {};
    without_sockets.listeners.clear();
    threads_.publish(std::make_shared<proxy::Snapshot>(std::move(without_sockets)), plan_.admin_socket);
    threads_.synchronize([this](bool /*all_answered*/) { check_drained(); });
}

void Server::check_drained() {
    const int open = threads_.client_limit().open();
    if (open > 0 && loop_.running_time() < drain_deadline_) {
        drain_timer_.expire_in(10ms);
        return;
    }
    if (open > 0) log::warn("drain_timeout is over; cutting {} connections", open);
    threads_.synchronize([this](bool all_answered) {
        can_join_ = all_answered;
        loop_.stop();
    });
}

}  // namespace evenkeel::server
