#include "evenkeel/server/run.h"

#include <cstdlib>
#include <system_error>
#include <tuple>

#include "evenkeel/tls/library.h"
#include "evenkeel/watchdog/diagnosis.h"
#include "privileges.h"
#include "resources.h"
#include "server.h"

namespace evenkeel::server {
namespace {

/// Does all that needs privileges, and then drops them. No other thread may exist yet, since capabilities are
/// per thread.
Result<> prepare(config::Config config, const Invocation& invocation, Launch& launch) {
    launch.descriptors = raise_descriptor_limit();
    Result<Plan> plan = Plan::prepare(std::move(config), launch.predecessor.take_sockets());
    if (!plan) return plan.error();
    launch.plan = std::move(*plan);
    const config::Config& settings = launch.plan.config;

    // The user could point a link at any file, so links are followed only after the change of user.
    Result<Fd> log_file = log::open(settings.log.file, !settings.server.user);
    const auto open_access_log = [&](bool follows_links) {
        return settings.log.access ? access::Writer::open(*settings.log.access, follows_links) : Fd();
    };
    Result<Fd> access_log = open_access_log(!settings.server.user);
    // In an upgrade the pid file stays the old process's until we are ready.
    const bool is_upgrade = launch.predecessor.exists();
    Result<> done = (is_upgrade ? check_pid_file : write_pid_file)(settings.server.pid_file);
    if (done) done = drop_privileges(launch.plan);
    if (done && !log_file) log_file = log::open(settings.log.file);
    if (done && !access_log) access_log = open_access_log(true);
    if (done && (!log_file || !access_log)) done = (log_file ? access_log : log_file).error();
    if (!done) {
        remove_pid_file(settings.server.pid_file);
        return done;
    }
    launch.access_log = std::move(*access_log);
    log::configure(settings.log.level, settings.log.format, std::move(*log_file));
    for (const std::string& warning : inaccessible_files(settings, invocation.config_path, own_program()))
        log::warn("{}", warning);
    return {};
}

/// For when a thread is stuck.
[[noreturn]] void exit_at_once(Ending ending) {
    std::_Exit(ending == Ending::stopped ? EXIT_SUCCESS : EXIT_FAILURE);
}

Ending serve(const Invocation& invocation, Launch& launch) {
    const std::optional<std::string> pid_file = launch.plan.config.server.pid_file;
    watchdog::Diagnosis::prepare();
    event::Loop loop;
    const Server server(loop, invocation, launch);
    loop.run();
    remove_pid_file(pid_file);
    const Ending ending = server.has_successor_failed() ? Ending::successor_failed : Ending::stopped;
    if (server.can_join()) return ending;
    std::ignore = log::finish();
    exit_at_once(ending);
}

}  // namespace

Ending run(const Invocation& invocation) {
    block_signals();
    tls::skip_cleanup_at_exit();
    Launch launch;
    const auto fail = [&](const std::string& cause, Ending ending) {
        log::print_error((ending == Ending::bad_config ? "" : "evenkeel: ") + cause);
        launch.predecessor.report_failure(cause);
        return ending;
    };
    if (const Result<> attached = launch.predecessor.attach(); !attached)
        return fail(attached.error().message, Ending::cannot_start);
    Result<config::Config> config = invocation.load_config();
    if (!config) return fail(config.error().message, Ending::bad_config);
    if (const Result<> prepared = prepare(std::move(*config), invocation, launch); !prepared)
        return fail(prepared.error().message, Ending::cannot_start);

    Ending ending = Ending::stopped;
    try {
        ending = serve(invocation, launch);
    } catch (const std::system_error& error) {
        return fail(error.what(), Ending::cannot_start);
    }
    log::info("stopped");
    if (!log::finish()) exit_at_once(ending);
    return ending;
}

}  // namespace evenkeel::server
