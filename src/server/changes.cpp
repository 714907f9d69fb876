#include "changes.h"

#include <fmt/format.h>

#include <functional>
#include <map>
#include <vector>

#include "evenkeel/base/text.h"
#include "evenkeel/config/config.h"
#include "resources.h"

namespace evenkeel::server {
namespace {

using Changes = std::vector<std::string>;

/// Notes items that came and went, and calls `compare` on those that stayed.
template <typename Item, typename NameOf, typename Compare>
void match(Changes& changes, const std::string& kind, const std::vector<Item>& before,
           const std::vector<Item>& after, NameOf name_of, Compare compare) {
    std::map<std::string, const Item*> unmatched;
    for (const Item& item : before) unmatched[std::invoke(name_of, item)] = &item;
    for (const Item& item : after) {
        const std::string name = std::invoke(name_of, item);
        if (const auto old = unmatched.extract(name)) {
            compare(*old.mapped(), item);
        } else {
            changes.push_back(fmt::format("added {}{}", kind, name));
        }
    }
    for (const auto& [name, item] : unmatched) changes.push_back(fmt::format("removed {}{}", kind, name));
}

void compare_upstreams(Changes& changes, config::Upstream before, const config::Upstream& after) {
    match(changes, "backend " + after.name + "@", before.backends, after.backends, &config::Backend::name,
          [&](const auto& old, const auto& now) {
              if (old != now) changes.push_back("changed backend " + after.name + "@" + now.name());
          });
    before.backends = after.backends;
    if (before != after) changes.push_back("changed upstream " + after.name);
}

}  // namespace

std::string describe_changes(const config::Config& before, const config::Config& after) {
    Changes changes;
    if (before.server != after.server) changes.emplace_back("changed [server]");
    if (before.admin != after.admin) changes.emplace_back("changed [admin]");
    if (before.watchdog != after.watchdog) changes.emplace_back("changed [health_watchdog]");
    if (before.kill_switch != after.kill_switch) changes.emplace_back("changed [kill_switch]");
    if (before.dns != after.dns) changes.emplace_back("changed [dns]");
    if (before.log != after.log) changes.emplace_back("changed [log]");
    if (before.webhooks != after.webhooks) changes.emplace_back("changed [[webhook]]");
    if (before.cluster != after.cluster) changes.emplace_back("changed [cluster]");
    if (before.acme != after.acme) changes.emplace_back("changed [acme]");
    match(changes, "listener ", before.listeners, after.listeners, &config::Listener::name,
          [&](const auto& old, const auto& now) {
              if (old != now) changes.push_back("changed listener " + now.name);
          });
    match(changes, "upstream ", before.upstreams, after.upstreams, &config::Upstream::name,
          [&](const auto& old, const auto& now) { compare_upstreams(changes, old, now); });

    constexpr std::size_t most_named = 50;
    if (const std::size_t count = changes.size(); count > most_named) {
        changes.resize(most_named);
        changes.push_back(fmt::format("and {} more", count - most_named));
    }
    return changes.empty() ? "nothing changed" : join(changes, ", ");
}

std::vector<std::string> changes_that_must_wait(const config::Config& started, std::size_t workers,
                                                const config::Config& next) {
    std::vector<std::string> warnings;
    const auto note = [&](bool differs, std::string_view setting) {
        if (differs) warnings.push_back(fmt::format("{} takes effect at the next start or upgrade", setting));
    };
    note(next.server.workers != started.server.workers && worker_count(next.server) != workers,
         "[server] workers");
    if (next.server.user != started.server.user)
        warnings.emplace_back("[server] user takes effect at the next start");
    note(next.server.pid_file != started.server.pid_file, "[server] pid_file");
    note(next.server.state_file != started.server.state_file, "[server] state_file");
    note(next.watchdog != started.watchdog, "[health_watchdog]");
    return warnings;
}

}  // namespace evenkeel::server
