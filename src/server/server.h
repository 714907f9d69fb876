#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "plan.h"
#include "signals.h"
#include "threads.h"

namespace evenkeel::server {

/// The life of the process, on the main thread: start, reloads and shutdown.
class Server : Pinned {
public:
    Server(event::Loop& loop, Plan plan, std::optional<std::string> config_path, std::size_t descriptors);

    /// After the loop has stopped: whether the threads can be waited for. If not, just exit.
    bool can_join() const { return can_join_; }

private:
    enum class Phase : std::uint8_t { resolving, publishing, serving, draining };

    void on_signal(int signal);
    void reload();
    Result<> prepare_reload();
    void reopen_log() const;
    void resolve_names();
    void on_dns_answer(bool changed);
    void commit();
    void publish();
    void finish_change(const std::string& changes);
    void shut_down();
    void check_drained();
    void limit_clients();

    event::Loop& loop_;
    const std::optional<std::string> config_path_;
    const std::size_t descriptors_;
    const std::size_t workers_;
    Phase phase_ = Phase::resolving;
    bool has_started_ = false;
    bool reload_is_queued_ = false;
    bool can_join_ = false;
    Duration drain_deadline_{};
    Plan plan_;
    Plan next_plan_;
    Fd next_log_;
    std::shared_ptr<const proxy::Snapshot> snapshot_ = std::make_shared<proxy::Snapshot>();
    admin::Status status_;
    Signals signals_;
    dns::Resolver resolver_;
    event::Timer resolve_timer_;
    event::Timer drain_timer_;
    Threads threads_;
};

}  // namespace evenkeel::server
