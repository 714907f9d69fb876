#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "evenkeel/acme/service.h"
#include "evenkeel/admin/message.h"
#include "evenkeel/admin/status.h"
#include "evenkeel/admin/trends.h"
#include "evenkeel/config/certificate_watcher.h"
#include "evenkeel/control/controller.h"
#include "evenkeel/handover/old_processes.h"

namespace evenkeel::admin {

struct ReloadResult {
    enum class Kind : std::uint8_t { applied, bad_config, refused, unavailable };

    Kind kind;
    std::string text;  ///< What changed, or why nothing did.
    std::vector<std::string> warnings = {};
};

using OnReload = std::function<void(const ReloadResult&)>;

/// What the routes answer from, and act on.
struct Context {
    event::Loop& loop;
    const config::Config& config;
    const std::shared_ptr<const proxy::Snapshot>& snapshot;  ///< An override replaces the snapshot.
    const Status& status;
    const Trends& trends;
    watchdog::KillSwitch& kill_switch;
    control::Controller& controller;
    discovery::Sources& sources;
    const config::CertificateWatcher& certificate_watcher;
    const acme::Service& acme;
    const handover::OldProcesses& old_processes;
    const net::ConnectionLimit& clients;
    std::function<void(OnReload)> reload;
    std::function<void(const Request&, const Respond&)> answer_again;
};

/// Whether the request changes a state, an override or the backends, and so must wait out a reload or an
/// upgrade.
bool changes_overrides(const Request& request);

/// Serves /metrics and the API, on the main thread.
void answer(const Request& request, const Context& context, const Respond& respond);

}  // namespace evenkeel::admin
