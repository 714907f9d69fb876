#include "evenkeel/cli/command_line.h"

#include <CLI/CLI.hpp>
#include <unistd.h>

#include "evenkeel/config/load.h"
#include "evenkeel/config/warnings.h"
#include "evenkeel/server/run.h"
#include "exit_status.h"
#include "probe_command.h"
#include "reload_command.h"
#include "version.h"

namespace evenkeel::cli {

int run(int argc, char** argv) {
    CLI::App app("An HTTP, TCP and UDP load balancer. Without a subcommand it runs in the foreground.",
                 "evenkeel");
    app.set_version_flag("--version", "evenkeel " EVENKEEL_VERSION);
    app.fallthrough();

    std::string path = "/etc/evenkeel/evenkeel.toml";
    CLI::Option* file =
        app.add_option("-c,--config", path, "The config file")->type_name("FILE")->capture_default_str();

    config::Flags flags;
    std::string check_path;
    CLI::Option* listen =
        app.add_option("--listen", flags.listen, "Run without a file, and accept clients here");
    listen->type_name("[IP]:PORT")->excludes(file);
    CLI::Option* to = app.add_option("--to", flags.backends, "The backends")->type_name("HOST:PORT,...");
    listen->needs(to->delimiter(',')->allow_extra_args(false)->needs(listen));
    app.add_flag("--tcp", flags.tcp, "Relay TCP instead of HTTP")->needs(listen);
    CLI::Option* probe_path =
        app.add_option("--check", check_path, "Probe this path")->type_name("PATH")->needs(listen);
    std::optional<std::string> admin;
    app.add_option("--admin", admin,
                   "With --listen, serve /health and /metrics here; with reload, where the daemon does")
        ->type_name("IP:PORT");

    CLI::App* check =
        app.add_subcommand("check", "Validate the config, without binding or resolving anything");
    const CLI::Option* print = check->add_flag("--print")->description("Write the effective config as TOML");

    std::optional<std::string> probed_upstream;
    CLI::App* probe = app.add_subcommand("probe", "Run each probe once, and say what each backend answered");
    probe->add_option("UPSTREAM", probed_upstream, "Only this upstream");
    CLI::App* reload = app.add_subcommand("reload", "Make the running balancer reload, and print the result");
    app.require_subcommand(0, 1);

    try {
        app.parse(argc, argv);
    } catch (const CLI::ParseError& error) {
        return app.exit(error) == 0 ? fine : bad_config_or_usage;
    }
    if (*probe_path) flags.check_path = check_path;
    flags.admin = admin.value_or(flags.admin);
    const bool has_file = !*listen;
    if (*reload) {
        // With an address, the file is wanted only for its token.
        const bool reads_file = has_file && (*file || !admin || ::access(path.c_str(), R_OK) == 0);
        return request_reload(reads_file ? std::optional(path) : std::nullopt, admin);
    }
    if (admin && has_file)
        return complain("--admin needs --listen or reload; a file has [admin] listen", bad_config_or_usage);

    const auto load = [&] { return has_file ? config::load(path) : config::from_flags(flags); };
    if (!*check && !*probe) {
        const server::Ending ending =
            server::run({load, has_file ? std::optional(path) : std::nullopt, {argv, argv + argc}});
        if (ending == server::Ending::stopped) return fine;
        return ending == server::Ending::bad_config ? bad_config_or_usage : failed;
    }
    Result<config::Config> config = load();
    if (!config) return complain(config.error().message, bad_config_or_usage);
    for (const std::string& warning : config::warnings_about(*config, WallClock::now()))
        fmt::print(stderr, "warning: {}\n", warning);
    if (*probe) return run_probes(std::move(*config), probed_upstream);
    fmt::print("{}", *print ? config::print(*config) : (has_file ? path : "command line") + ": ok\n");
    return fine;
}

}  // namespace evenkeel::cli
