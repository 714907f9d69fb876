#include <fmt/format.h>
#include <unistd.h>

#include <csignal>

#include "resources.h"
#include "server.h"
#include "systemd.h"

namespace evenkeel::server {

void Server::inherit() {
    state::SavedState saved = predecessor_.take_saved_state();
    // If lookups fail just now, the old process's answers are the last ones.
    for (const auto& backend : saved.backends)
        sources_.inherit(backend.target.empty() ? backend.name : backend.target, backend.address);
    if (!predecessor_.exists()) saved = controller_.recover();
    sources_.inherit(std::exchange(saved.lists, {}));
    for (const std::string& source : saved.kill_switch_sources) kill_switch_.inherit(source, true);
    if (predecessor_.exists()) inherited_processes_ = saved.old_processes;
    ticket_keys_->restore(saved.ticket_keys);
    status_.events.restore(saved.events);
    controller_.inherit(saved);
    if (!predecessor_.exists()) controller_.join_early(next_plan_.config.cluster);
    saved_ = std::move(saved);
}

void Server::request_upgrade(const Reply& reply) {
    const auto refuse = [&](std::string_view why) {
        log::warn("not upgrading: {}", why);
        reply("failed", fmt::format("not upgrading: {}", why));
    };
    if (::getpid() == 1)
        return refuse(
            "this is the container's first process, whose exit would end it; replace the container");
    if (phase_ == Phase::leaving) return refuse("this process is already on its way out");
    // A request that comes during an upgrade is for the same binary.
    if (phase_ == Phase::upgrading) log::warn("not upgrading: this process is already on its way out");
    upgrade_is_queued_ = phase_ != Phase::upgrading;
    upgraders_.push_back(reply);
    begin_next_change();
}

Duration Server::upgrade_drain_timeout() const {
    return plan_.config.server.upgrade_drain_timeout.value_or(plan_.config.server.drain_timeout);
}

void Server::upgrade() {
    phase_ = Phase::upgrading;
    log_was_reopened_ = false;
    log::info("upgrading to {}", own_program());
    systemd::reloading();

    controller_.pause();
    state::SavedState saved;
    for (const net::SharedSocket& socket : plan_.sockets())
        saved.sockets.push_back({socket->address, socket->fd.get()});
    for (const auto& upstream : snapshot_->upstreams) {
        for (const upstream::Entry& entry : upstream->entries) saved.add_health_of(*entry.backend);
    }
    saved.events = status_.events.after(0);
    controller_.save(saved);
    saved.old_processes = old_processes_.list();
    saved.old_processes.push_back({::getpid(), WallClock::now(), WallClock::now() + upgrade_drain_timeout()});
    saved.ticket_keys = ticket_keys_->all();
    saved.kill_switch_sources = kill_switch_.sources_that_are_on();
    if (const Result<> started = successor_.start(own_program(), invocation_.arguments, saved); !started)
        finish_upgrade(started.error());
}

void Server::finish_upgrade(const Result<pid_t>& successor) {
    if (!successor) {
        phase_ = Phase::serving;
        controller_.begin();
        if (const Result<> written = write_pid_file(started_with_.server.pid_file); !written)
            log::error("{}", written.error().message);
        log::error("upgrade failed, so this process goes on serving: {}", successor.error().message);
        systemd::ready("serving; the upgrade failed: " + successor.error().message);
        answer_upgraders("failed",
                         "upgrade failed, so the old process goes on serving: " + successor.error().message);
        begin_next_change();
        return;
    }
    log::info("upgrade succeeded: pid={} has taken over", *successor);
    systemd::main_process_is(*successor);
    threads_.stop_feeding_systemd();
    if (predecessor_channel_) handover::send(predecessor_channel_->socket(), "handed_over");
    answer_upgraders("ok", fmt::format("upgrade succeeded: pid={} has taken over", *successor));
    // The files may have changed since the new process opened them.
    if (!queued_reloads_.empty()) ::kill(*successor, SIGHUP);
    if (log_was_reopened_) ::kill(*successor, SIGUSR1);
    leave("a new process has taken over, and was told to reload; ask again for the result");
    plan_.admin_socket.reset();
    drain();
}

void Server::answer_upgraders(std::string_view word, std::string_view text) {
    for (const Reply& reply : std::exchange(upgraders_, {})) reply(word, text);
}

void Server::on_successor_failure(const std::string& cause) {
    log::error("nothing accepts clients now, since {}", cause);
    has_successor_failed_ = true;
    // systemd restarts the service only when its main process fails, and only once all its processes have
    // gone.
    if (systemd::main_process_is(::getpid())) drain_deadline_ = {};
}

void Server::watch_old_processes() {
    if (old_processes_.forget_ended()) old_process_timer_.expire_in(1s);
}

}  // namespace evenkeel::server
