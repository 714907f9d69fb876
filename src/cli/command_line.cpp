#include "evenkeel/cli/command_line.h"

#include <CLI/CLI.hpp>

#include <cstdio>

#include "evenkeel/config/load.h"
#include "evenkeel/server/run.h"
#include "exit_status.h"
#include "probe_command.h"
#include "version.h"

namespace evenkeel::cli {

int run(int argc, char** argv) {
    CLI::App app("An HTTP and TCP load balancer. Without a subcommand it runs in the foreground.",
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
    app.add_option("--admin", flags.admin, "Serve /health and /metrics here")
        ->type_name("IP:PORT")
        ->needs(listen);

    CLI::App* check =
        app.add_subcommand("check", "Validate the config, without binding or resolving anything");
    const CLI::Option* print = check->add_flag("--print")->description("Write the effective config as TOML");

    std::optional<std::string> probed_upstream;
    CLI::App* probe = app.add_subcommand("probe", "Run each probe once, and say what each backend answered");
    probe->add_option("UPSTREAM", probed_upstream, "Only this upstream");
    app.require_subcommand(0, 1);

    try {
        app.parse(argc, argv);
    } catch (const CLI::ParseError& error) {
        return app.exit(error) == 0 ? fine : bad_config_or_usage;
    }
    if (*probe_path) flags.check_path = check_path;

    const bool has_file = !*listen;
    Result<config::Config> config = has_file ? config::load(path) : config::from_flags(flags);
    if (!config) {
        fmt::print(stderr, "{}\n", config.error().message);
        return bad_config_or_usage;
    }
    if (*probe) return run_probes(std::move(*config), probed_upstream);
    if (!*check) return server::run(std::move(*config), has_file ? std::optional(path) : std::nullopt);

    fmt::print("{}", *print ? config::print(*config) : (has_file ? path : "command line") + ": ok\n");
    return fine;
}

}  // namespace evenkeel::cli
