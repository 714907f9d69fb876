#include "evenkeel/cli/command_line.h"

#include <CLI/CLI.hpp>
#include <fmt/format.h>
#include <unistd.h>

#include "daemon_commands.h"
#include "evenkeel/config/warnings.h"
#include "evenkeel/server/run.h"
#include "exit_status.h"
#include "probe_command.h"
#include "process_command.h"
#include "route_command.h"
#include "version.h"

namespace evenkeel::cli {
namespace {

struct Arguments {
    std::string command;
    std::string path = "/etc/evenkeel/evenkeel.toml";
    bool names_a_file = false;
    bool runs_from_flags = false;
    config::Flags flags;
    std::optional<std::string> admin;
    std::optional<std::string> subject;  ///< An upstream, or for status also a pattern.
    std::vector<std::string> ids;
    BackendOptions backend;
    RouteQuestion route;
    std::optional<int> process;
    bool only_unhealthy = false;
    std::optional<std::string> timeout;
    bool prints = false;
    bool as_json = false;
    bool goes_on = false;  ///< --watch, --wait or --follow.
};

void declare_options(CLI::App& app, Arguments& arguments) {
    config::Flags& flags = arguments.flags;
    app.set_version_flag("--version", "evenkeel " EVENKEEL_VERSION);
    CLI::Option* file = app.add_option("-c,--config", arguments.path, "The config file")
                            ->type_name("FILE")
                            ->capture_default_str();
    CLI::Option* listen =
        app.add_option("--listen", flags.listen, "Run without a file, and accept clients here");
    listen->type_name("[IP]:PORT")->excludes(file);
    CLI::Option* to = app.add_option("--to", flags.backends, "The backends")->type_name("HOST:PORT,...");
    listen->needs(to->delimiter(',')->allow_extra_args(false)->needs(listen));
    app.add_flag("--tcp", flags.tcp, "Relay TCP instead of HTTP")->needs(listen);
    app.add_option_function<std::string>(
           "--check", [&flags](const std::string& path) { flags.check_path = path; }, "Probe this path")
        ->type_name("PATH")
        ->needs(listen);
    app.add_option("--admin", arguments.admin,
                   "Where the daemon's admin listener is; with --listen, where to open one")
        ->type_name("IP:PORT");
}

void declare_commands(CLI::App& app, Arguments& arguments) {
    app.fallthrough();
    app.require_subcommand(0, 1);
    app.add_subcommand("check", "Validate the config, without binding or resolving anything")
        ->add_flag("--print", arguments.prints, "Write the effective config as TOML");
    app.add_subcommand("probe", "Run each probe once, and say what each backend answered")
        ->add_option("UPSTREAM", arguments.subject, "Only this upstream");

    CLI::App* route =
        app.add_subcommand("route", "Say which route a request would take, and why not the earlier ones");
    route->add_option("URL", arguments.route.url, "The request's URL")->required();
    route->add_option("-X,--method", arguments.route.method, "GET by default")->type_name("METHOD");
    route->add_option("-H,--header", arguments.route.fields, "Such as 'Accept: text/html'")
        ->type_name("FIELD")
        ->allow_extra_args(false);
    route->add_option("--client", arguments.route.client, "127.0.0.1 by default")->type_name("IP");
    route->add_option("--listener", arguments.route.listener, "By default, the one on the URL's port")
        ->type_name("NAME");

    CLI::App* status =
        app.add_subcommand("status", "Show each backend's state, why, since when and until when");
    status->add_option("UPSTREAM", arguments.subject, "Only this upstream, or the backends that match");
    status->add_flag("--unhealthy", arguments.only_unhealthy, "Only the backends that are not simply up");
    status->add_flag("--json", arguments.as_json, "As the API gives it");
    status->add_flag("--watch", arguments.goes_on, "Again every second");

    const auto add_backend_command = [&](const std::string& name, const std::string& description,
                                         const std::string& ids, const std::string& awaited) {
        CLI::App* subcommand = app.add_subcommand(name, description);
        subcommand->add_option("ID", arguments.ids, ids)->required();
        CLI::Option* wait = subcommand->add_flag("--wait", arguments.goes_on, "Return when " + awaited);
        subcommand->add_option("--timeout", arguments.timeout, "Fail after waiting this long")
            ->type_name("DURATION")
            ->needs(wait);
        return subcommand;
    };
    const std::string ids = "UPSTREAM@HOST:PORT or UPSTREAM@NAME";
    const std::string patterns = ids + ", or a pattern such as '*@host-7:*'";
    add_backend_command("drain", "Give backends no new clients, and let them finish what they have", patterns,
                        "nothing is in flight");
    add_backend_command("disable", "Give backends nothing new, not even probes", patterns,
                        "nothing is in flight");
    add_backend_command("enable", "Undo drain or disable", patterns, "they are eligible");
    CLI::App* add = add_backend_command("add", "Add backends to an upstream that has api = true", ids,
                                        "they are eligible");
    add->add_option("--address", arguments.backend.address, "The address, for an ID that has a name")
        ->type_name("HOST:PORT");
    add->add_option("--weight", arguments.backend.weight, "1 by default");
    add->add_flag("--backup", arguments.backend.is_backup, "Serve only while the others cannot");
    add_backend_command("remove", "Remove backends that were added", ids, "nothing is in flight");
    const auto add_process = [&](CLI::App* subcommand, const std::string& description) {
        return subcommand->add_option("--pid", arguments.process, description)
            ->type_name("PID")
            ->check(CLI::PositiveNumber.description(""));
    };
    add_process(app.add_subcommand("reload", "Make the running balancer reload, and print the result"),
                "Ask this process, without the admin listener");
    add_process(
        app.add_subcommand("upgrade",
                           "Make the running balancer hand over to the binary on disk, and print the result"),
        "The balancer's process")
        ->required();
    app.add_subcommand("health", "Fail unless the balancer itself is healthy, as /health says");
    app.add_subcommand("certificates", "Show each certificate's names, expiry, next renewal and last error")
        ->add_flag("--json", arguments.as_json, "As the API gives it");

    CLI::App* events = app.add_subcommand("events", "Show the recent changes of health and state");
    events->add_flag("--json", arguments.as_json, "One object a line");
    events->add_flag("--follow", arguments.goes_on, "And those to come");
}

int ask_daemon(const Arguments& arguments) {
    // With an address, the file is wanted only for its token.
    const bool reads_file = !arguments.runs_from_flags && (arguments.names_a_file || !arguments.admin ||
                                                           ::access(arguments.path.c_str(), R_OK) == 0);
    const std::optional<std::string> path = reads_file ? std::optional(arguments.path) : std::nullopt;
    const Result<config::Contact> contact = config::load_contact(path, arguments.admin);
    if (!contact) return complain(contact.error().message, bad_config_or_usage);

    const std::string& command = arguments.command;
    if (command == "reload") return request_reload(*contact);
    if (command == "health") return show_health(*contact);
    if (command == "status")
        return show_status(
            *contact, {arguments.subject, arguments.only_unhealthy, arguments.as_json, arguments.goes_on});
    if (command == "certificates") return show_certificates(*contact, arguments.as_json);
    if (command == "events") return show_events(*contact, arguments.as_json, arguments.goes_on);
    const Result<Duration> limit = parse_duration(arguments.timeout.value_or("0"));
    if (!limit) return complain("--timeout: " + limit.error().message, bad_config_or_usage);
    const WaitOptions wait{arguments.goes_on, arguments.timeout ? std::optional(*limit) : std::nullopt};
    if (command == "add") return add_backends(*contact, arguments.ids, arguments.backend, wait);
    if (command == "remove") return remove_backends(*contact, arguments.ids, wait);
    using enum upstream::OperatorState;
    const auto unless_enabled = command == "drain" ? draining : disabled;
    return set_state(*contact, arguments.ids, command == "enable" ? ready : unless_enabled, wait);
}

int use_config(Arguments arguments, std::vector<std::string> words) {
    const bool has_file = !arguments.runs_from_flags;
    if (arguments.admin && has_file)
        return complain(
            "--admin needs --listen, or a command that asks the daemon; a file has [admin] listen",
            bad_config_or_usage);
    arguments.flags.admin = arguments.admin.value_or(arguments.flags.admin);
    const auto load = [&] {
        return has_file ? config::load(arguments.path) : config::from_flags(arguments.flags);
    };
    if (arguments.command.empty()) {
        const server::Ending ending =
            server::run({load, has_file ? std::optional(arguments.path) : std::nullopt, std::move(words)});
        if (ending == server::Ending::stopped) return fine;
        return ending == server::Ending::bad_config ? bad_config_or_usage : failed;
    }
    Result<config::Config> config = load();
    if (!config) return complain(config.error().message, bad_config_or_usage);
    if (arguments.command == "route") return explain_route(*config, arguments.route);
    for (const std::string& warning : config::warnings_about(*config, WallClock::now()))
        fmt::print(stderr, "warning: {}\n", warning);
    if (arguments.command == "probe") return run_probes(std::move(*config), arguments.subject);
    for (const std::string& warning : config::warnings_about_discovery_files(*config))
        fmt::print(stderr, "warning: {}\n", warning);
    fmt::print("{}", arguments.prints ? config::print(*config)
                                      : (has_file ? arguments.path : "command line") + ": ok\n");
    return fine;
}

}  // namespace

int run(int argc, char** argv) {
    CLI::App app("An HTTP, TCP and UDP load balancer. Without a subcommand it runs in the foreground.",
                 "evenkeel");
    Arguments arguments;
    declare_options(app, arguments);
    declare_commands(app, arguments);
    try {
        app.parse(argc, argv);
    } catch (const CLI::ParseError& error) {
        return app.exit(error) == 0 ? fine : bad_config_or_usage;
    }
    arguments.names_a_file = app.count("--config") > 0;
    arguments.runs_from_flags = app.count("--listen") > 0;
    for (const CLI::App* command : app.get_subcommands()) arguments.command = command->get_name();
    if (arguments.process) return ask_process(*arguments.process, arguments.command);
    if (arguments.command.empty() || arguments.command == "route" || arguments.command == "check" ||
        arguments.command == "probe")
        return use_config(std::move(arguments), {argv, argv + argc});
    try {
        return ask_daemon(arguments);
    } catch (const std::exception& error) {
        return complain(
            fmt::format("the answer is not what evenkeel's admin listener gives: {}", error.what()), failed);
    }
}

}  // namespace evenkeel::cli
