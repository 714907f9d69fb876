#include "evenkeel/server/run.h"

#include <cstdio>
#include <cstdlib>
#include <system_error>
#include <tuple>

#include "resources.h"
#include "server.h"

namespace evenkeel::server {
namespace {

int fail_to_start(std::string_view cause) {
    fmt::print(stderr, "evenkeel: {}\n", cause);
    return EXIT_FAILURE;
}

}  // namespace

int run(config::Config config, std::optional<std::string> path) {
    block_signals();
    const std::size_t descriptors = raise_descriptor_limit();
    Result<Plan> plan = Plan::prepare(std::move(config), {});
    if (!plan) return fail_to_start(plan.error().message);
    const config::Log& settings = plan->config.log;
    Result<Fd> log_file = log::open(settings.file);
    if (!log_file) return fail_to_start(log_file.error().message);
    log::configure(settings.level, settings.format, std::move(*log_file));

    try {
        event::Loop loop;
        const Server server(loop, std::move(*plan), std::move(path), descriptors);
        loop.run();
        if (!server.can_join()) {
            std::ignore = log::finish();
            std::_Exit(EXIT_SUCCESS);
        }
    } catch (const std::system_error& error) {
        return fail_to_start(error.what());
    }
    log::info("stopped");
    if (!log::finish()) std::_Exit(EXIT_SUCCESS);
    return EXIT_SUCCESS;
}

}  // namespace evenkeel::server
