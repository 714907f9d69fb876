#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "evenkeel/admin/api.h"
#include "evenkeel/discovery/sources.h"
#include "evenkeel/handover/control.h"
#include "evenkeel/handover/predecessor.h"
#include "evenkeel/handover/successor.h"
#include "evenkeel/server/run.h"
#include "logs.h"
#include "pid_file.h"
#include "plan.h"
#include "signals.h"
#include "threads.h"
#include "trimmer.h"

namespace evenkeel::server {

/// What is done before there are threads.
struct Launch {
    Plan plan;
    std::size_t descriptors = 0;
    Fd access_log;
    handover::Predecessor predecessor;
};

/// The life of the process, on the main thread. Start, reload, upgrade and shutdown run one at a time.
class Server : NonMovable {
public:
    Server(event::Loop& loop, const Invocation& invocation, Launch& launch);

    /// After the loop has stopped: whether the threads can be waited for. If not, just exit.
    bool can_join() const { return can_join_; }
    bool has_successor_failed() const { return has_successor_failed_; }

private:
    enum class Phase : std::uint8_t { resolving, publishing, serving, upgrading, leaving };

    using Reply = handover::ControlSocket::Reply;

    void on_signal(int signal);
    void on_command(std::string_view command, const Reply& reply);
    void answer(const admin::Request& request, const admin::Respond& respond);
    void answer_held_requests();
    void begin_next_change();
    void rotate_ticket_keys();
    void watch_certificates();
    void watch_old_processes();

    // In reload.cpp. A start goes the same way, from `resolve_names` on.
    void request_reload(admin::OnReload on_done);
    void reload();
    Result<> prepare_reload(config::Config config);
    void reopen_logs();
    void resolve_names();
    /// Whether the sources have answered and, at a start, the cluster's state has arrived.
    bool can_commit() const;
    void on_update(bool addresses_have_changed);
    void commit();
    void publish();
    void restore_health(const upstream::Upstreams& upstreams);
    void finish_start();
    void finish_reload(const admin::ReloadResult& result);

    // In upgrade.cpp.
    void inherit();
    void request_upgrade(const Reply& reply);
    void upgrade();
    void finish_upgrade(const Result<pid_t>& successor);
    void answer_upgraders(std::string_view word, std::string_view text);
    void on_successor_failure(const std::string& cause);
    Duration upgrade_drain_timeout() const;

    void shut_down();
    void leave(std::string_view why);
    void drain();
    void check_drained();

    event::Loop& loop_;
    const Invocation& invocation_;
    handover::Predecessor& predecessor_;
    const std::size_t descriptors_;
    const config::Config started_with_;
    const std::size_t workers_;
    Phase phase_ = Phase::resolving;
    bool has_started_ = false;
    bool is_stopping_ = false;
    bool upgrade_is_queued_ = false;
    bool log_was_reopened_ = false;  ///< Since the latest upgrade began.
    bool next_logs_are_outdated_ = false;
    bool can_join_ = false;
    bool has_successor_failed_ = false;
    std::vector<admin::OnReload> queued_reloads_;
    std::vector<admin::OnReload> current_reloads_;
    std::vector<Reply> upgraders_;  ///< They wait for the result of the upgrade that is queued or under way.
    std::vector<std::pair<admin::Request, admin::Respond>> held_requests_;
    Duration drain_began_{};
    Duration drain_deadline_{};
    Plan plan_;
    Plan next_plan_;
    LogFiles next_logs_;
    Logs logs_;
    std::optional<state::SavedState> saved_;  ///< Until every name has had its first answer.
    std::shared_ptr<const proxy::Snapshot> snapshot_ = std::make_shared<proxy::Snapshot>();
    std::shared_ptr<tls::TicketKeys> ticket_keys_ = std::make_shared<tls::TicketKeys>();
    config::CertificateWatcher certificate_watcher_;
    admin::Status status_;
    Signals signals_;
    discovery::Sources sources_;
    acme::Service acme_;
    handover::Successor successor_;
    std::unique_ptr<handover::Channel> predecessor_channel_;
    std::vector<state::OldProcess> inherited_processes_;  ///< Until we have taken over.
    handover::OldProcesses old_processes_;
    handover::ControlSocket control_socket_{loop_, std::bind_front(&Server::on_command, this)};
    watchdog::KillSwitch kill_switch_;
    event::Timer rotation_timer_;
    event::Timer watch_timer_{loop_, event::Callback::to<&Server::watch_certificates>(this)};
    event::Timer old_process_timer_{loop_, event::Callback::to<&Server::watch_old_processes>(this)};
    event::Timer resolve_timer_;
    event::Timer delay_timer_;
    event::Timer drain_timer_;
    admin::Trends trends_;
    control::Controller controller_;
    Threads threads_;
    Trimmer trimmer_{loop_, threads_.client_limit()};
};

}  // namespace evenkeel::server
