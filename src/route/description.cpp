#include "evenkeel/route/description.h"

#include <fmt/format.h>

#include "evenkeel/base/text.h"

namespace evenkeel::route {

std::string conditions_of(const config::Route& route) {
    std::vector<std::string> parts;
    if (!route.hosts().empty())
        parts.push_back((route.sni.empty() ? "host " : "sni ") + join(route.hosts(), " or "));
    if (!route.methods.empty()) parts.push_back(join(route.methods, " or "));
    if (route.path) parts.push_back("path " + *route.path);
    if (route.path_prefix) parts.push_back("path_prefix " + *route.path_prefix);
    if (route.path_regex) parts.push_back("path_regex " + route.path_regex->text());
    for (const auto& [name, value] : route.headers) parts.push_back("header " + name);
    for (const auto& [name, pattern] : route.headers_regex) parts.push_back("header " + name);
    for (const auto& [name, value] : route.query) parts.push_back("query " + name);
    if (route.client) parts.emplace_back("some clients");
    return parts.empty() ? "anything" : join(parts, ", ");
}

std::string action_of(const config::Route* route, const config::Listener& listener) {
    if (route != nullptr && route->respond) return fmt::format("respond {}", route->respond->status);
    if (route != nullptr && route->redirect) return "redirect to " + *route->redirect;
    if (route != nullptr && !route->split.empty()) {
        std::vector<std::string> sides;
        sides.reserve(route->split.size());
        for (const auto& [name, weight] : route->split) sides.push_back(fmt::format("{} ({})", name, weight));
        return "split between " + join(sides, " and ");
    }
    const std::optional<std::string>& upstream =
        route != nullptr && route->upstream ? route->upstream : listener.upstream;
    if (upstream) return "upstream " + *upstream;
    return listener.protocol == config::Protocol::http ? "respond 404" : "close";
}

}  // namespace evenkeel::route
