#include "probe_command.h"

#include <fmt/format.h>

#include <algorithm>
#include <vector>

#include "evenkeel/base/text.h"
#include "evenkeel/config/backend_id.h"
#include "evenkeel/discovery/sources.h"
#include "evenkeel/probe/probe.h"
#include "exit_status.h"

namespace evenkeel::cli {
namespace {

using Result = probe::Outcome::Result;

constexpr std::size_t most_at_once = 256;

struct Line {
    std::string id;
    std::optional<probe::Target> target;
    probe::Outcome outcome;
    std::string address = {};  ///< If the ID has a name.
    std::unique_ptr<probe::Probe> probe = nullptr;
};

std::vector<Line> plan_lines(event::Loop& loop, const config::Config& config) {
    discovery::Sources sources(loop, [&](bool /*changed*/) { loop.stop(); });
    sources.configure(config);
    while (sources.is_pending()) loop.run();

    std::vector<Line> lines;
    for (const auto& upstream : upstream::assemble(config, {}, {}, sources, 0)) {
        const std::size_t lines_before = lines.size();
        if (const auto* feed = sources.status_of(upstream->settings.name); feed != nullptr && feed->failure)
            lines.push_back({upstream->settings.name,
                             std::nullopt,
                             {Result::failed,
                              fmt::format("cannot use {}: {}", feed->location, feed->failure->cause), 0s}});
        for (const auto& [name, reason] : upstream->refused)
            lines.push_back(
                {config::id_of(upstream->settings.name, name), std::nullopt, {Result::failed, reason, 0s}});
        for (const upstream::Entry& entry : upstream->entries) {
            const std::string address = entry.backend->address.to_string();
            lines.push_back({entry.backend->name_id,
                             probe::Target(upstream, entry),
                             {},
                             address == entry.backend->name ? "" : "; address=" + address});
        }
        for (const std::string& name : upstream->unresolved)
            lines.push_back({config::id_of(upstream->settings.name, name),
                             std::nullopt,
                             {Result::failed, "the name does not resolve", 0s}});
        if (lines.size() == lines_before) fmt::print("{}: no backends to probe\n", upstream->settings.name);
    }
    return lines;
}

void probe_all(event::Loop& loop, std::vector<Line>& lines) {
    std::size_t under_way = 0;
    for (Line& line : lines) {
        if (!line.target) continue;
        while (under_way == most_at_once) loop.run();
        ++under_way;
        line.probe = probe::Probe::start(loop, *line.target, [&](const probe::Outcome& outcome) {
            line.outcome = outcome;
            --under_way;
            loop.stop();
        });
    }
    while (under_way > 0) loop.run();
}

}  // namespace

int run_probes(config::Config config, const std::optional<std::string>& only_upstream) {
    std::vector<std::string> names(config.upstreams.size());
    std::ranges::transform(config.upstreams, names.begin(), &config::Upstream::name);
    if (only_upstream && std::ranges::find(names, *only_upstream) == names.end()) {
        const std::optional<std::string> suggestion = nearest(*only_upstream, names);
        fmt::print(stderr, "there is no upstream named {}; {}\n", quoted_string(*only_upstream),
                   suggestion ? "did you mean " + quoted_string(*suggestion) + "?"
                              : "the config has: " + join(names, ", "));
        return bad_config_or_usage;
    }
    std::erase_if(config.upstreams, [&](const config::Upstream& upstream) {
        if (upstream.name != only_upstream.value_or(upstream.name)) return true;
        if (upstream.probes() == nullptr)
            fmt::print("{}: no probes; [upstream.health_check] turns them on\n", upstream.name);
        return upstream.probes() == nullptr;
    });

    event::Loop loop;
    std::vector<Line> lines = plan_lines(loop, config);
    probe_all(loop, lines);

    std::size_t width = 0;
    for (const Line& line : lines) width = std::max(width, line.id.size());
    for (const Line& line : lines) {
        fmt::print("{:<{}}  {}  {:>7.1f} ms  {}{}\n", line.id, width, line.outcome.passed() ? "ok  " : "FAIL",
                   1000 * to_seconds(line.outcome.duration), line.outcome.cause, line.address);
    }
    return std::ranges::all_of(lines, [](const Line& line) { return line.outcome.passed(); }) ? fine : failed;
}

}  // namespace evenkeel::cli
