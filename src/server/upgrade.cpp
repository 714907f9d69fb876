#include <csignal>

#include "resources.h"
#include "server.h"
#include "systemd.h"

namespace evenkeel::server {

void Server::inherit() {
    handover::Estate estate = predecessor_.take_estate();
    // If lookups fail just now, the old process's answers are the last ones.
    for (const handover::Estate::Backend& backend : estate.backends) {
        const Result<HostPort> name = HostPort::parse(backend.name);
        const Result<HostPort> address = HostPort::parse(backend.address);
        const std::optional<IpAddress> ip = address ? IpAddress::parse(address->host) : std::nullopt;
        if (name && ip) resolver_.remember(name->host, *ip);
        if (!name && ip) resolver_.remember(backend.name, dns::Service{*address});
    }
    if (!predecessor_.exists()) estate = steward_.recover();
    for (const std::string& source : estate.kill_switch_sources) kill_switch_.inherit(source, true);
    ticket_keys_->restore(estate.ticket_keys);
    status_.events.restore(estate.events);
    steward_.inherit(estate);
    if (!predecessor_.exists()) steward_.join_early(next_plan_.config.cluster);
    estate_ = std::move(estate);
}

void Server::upgrade() {
    phase_ = Phase::upgrading;
    log_was_reopened_ = false;
    log::info("upgrading to {}", own_program());
    systemd::reloading();

    steward_.pause();
    handover::Estate estate;
    for (const net::SharedSocket& socket : plan_.sockets())
        estate.sockets.push_back({socket->address, socket->fd.get()});
    for (const auto& upstream : snapshot_->upstreams) {
        for (const upstream::Entry& entry : upstream->entries) estate.add_health_of(*entry.backend);
    }
    estate.events = status_.events.after(0);
    steward_.bequeath(estate);
    estate.ticket_keys = ticket_keys_->all();
    estate.kill_switch_sources = kill_switch_.sources_that_are_on();
    if (const Result<> started = successor_.start(own_program(), invocation_.arguments, estate); !started)
        finish_upgrade(started.error());
}

void Server::finish_upgrade(const Result<pid_t>& successor) {
    if (!successor) {
        phase_ = Phase::serving;
        steward_.begin();
        if (const Result<> written = write_pid_file(started_with_.server.pid_file); !written)
            log::error("{}", written.error().message);
        log::error("upgrade failed, so this process goes on serving: {}", successor.error().message);
        systemd::ready("serving; the upgrade failed: " + successor.error().message);
        begin_next_change();
        return;
    }
    log::info("upgrade succeeded: pid={} has taken over", *successor);
    systemd::main_process_is(*successor);
    threads_.stop_feeding_systemd();
    // The files may have changed since the new process opened them.
    if (!queued_reloads_.empty()) ::kill(*successor, SIGHUP);
    if (log_was_reopened_) ::kill(*successor, SIGUSR1);
    leave("a new process has taken over, and was told to reload; ask again for the result");
    plan_.admin_socket.reset();
    drain();
}

}  // namespace evenkeel::server
