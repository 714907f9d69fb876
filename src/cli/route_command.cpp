#include "route_command.h"

#include <fmt/format.h>

#include "evenkeel/base/uri.h"
#include "evenkeel/route/description.h"
#include "evenkeel/route/request.h"
#include "evenkeel/route/rewrite.h"
#include "exit_status.h"

namespace evenkeel::cli {
namespace {

Result<const config::Listener*> choose_listener(const config::Config& config, const config::Url& url,
                                                const std::optional<std::string>& name) {
    std::vector<std::string> names;
    std::vector<const config::Listener*> on_port;
    std::vector<const config::Listener*> of_scheme;
    for (const config::Listener& listener : config.listeners) {
        if (listener.protocol == config::Protocol::udp) continue;
        if (names.emplace_back(listener.name) == name) return &listener;
        for (const ListenAddress& address : listener.listen) {
            if (!name && address.host_port == url.address) return &listener;
        }
        if (std::ranges::any_of(listener.listen,
                                [&](const auto& each) { return each.host_port.port == url.address.port; }))
            on_port.push_back(&listener);
        if (listener.protocol == config::Protocol::http &&
            listener.tls.has_value() == (url.scheme == "https"))
            of_scheme.push_back(&listener);
    }
    if (name) return Error{describe_unknown("listener", *name, names)};
    // The usual ports are often mapped to others.
    const bool has_usual_port = url.address.port == (url.scheme == "https" ? 443 : 80);
    const auto& candidates = on_port.empty() && has_usual_port ? of_scheme : on_port;
    if (candidates.size() == 1) return candidates.front();
    return Error{fmt::format("{} listener is on port {}; give --listener, one of {}",
                             on_port.empty() ? "no" : "more than one", url.address.port, join(names, ", "))};
}

std::string head_for(const RouteQuestion& question, const config::Url& url) {
    std::string text = fmt::format("{} {}{} HTTP/1.1\r\n", question.method,
                                   url.target.starts_with('/') ? "" : "/", url.target);
    for (const std::string& field : question.fields) text += field + "\r\n";
    if (std::ranges::none_of(question.fields,
                             [](const auto& field) { return starts_with_ignoring_case(field, "Host:"); }))
        text += fmt::format("Host: {}\r\n", url.address.port == (url.scheme == "https" ? 443 : 80)
                                                ? url.address.url_host()
                                                : url.address.to_string());
    return text + "\r\n";
}

std::string why_not(const route::Router& router, std::size_t index, const route::Request& request) {
    config::Route only_host;
    only_host.host = router[index].hosts();
    if (!route::Router({only_host}).find(request))
        return fmt::format("the host is {}", host_of(request.host));
    std::string storage;
    const std::string_view path = normalised_path(path_of(request.target), storage);
    const auto [key, name] = router.mismatch(index, request, path);
    if (key == "methods") return fmt::format("the method is {}", request.method);
    if (key == "client") return "the client is " + request.client->to_string();
    if (key == "query") return fmt::format("the query has no {} with that value", name);
    if (key.starts_with("headers")) return fmt::format("there is no {} header with such a value", name);
    return fmt::format("the path is {}", printable_line(path, 200));
}

/// In the order of the balancer's own checks.
std::string outcome_of(const config::Listener& listener, const route::Router& router,
                       const route::Variables& request) {
    const config::Route* route = request.route;
    const bool is_http = listener.protocol == config::Protocol::http;
    if (!listener.admits(request.client) || (route != nullptr && !route->admits(request.client)))
        return fmt::format("{}, since allow or deny keeps out {}", is_http ? "respond 403" : "close",
                           request.client.to_string());
    if (is_http && router.has_protected_routes() && route::may_dodge_protection(router, request))
        return "respond 400, since a backend could read the path as that of a protected route";
    std::string outcome = route::action_of(route, listener);
    if (route == nullptr) return outcome;
    if (route->redirect && route->redirect->find("{scheme}") == std::string::npos)
        outcome = "redirect to " + route::expand(*route->redirect, request, route::Context::url);
    if (route->rewrite || route->strip_prefix) {
        const std::optional<std::string> target = route::new_target(request);
        if (!target) return "respond 400, since the new path would leave its prefix";
        if (route::steers_into_protected(router, listener, request, *target))
            return "respond 403, since the new path is that of a protected route";
        outcome += ", as " + *target;
    }
    if (route->authenticates()) outcome += route->basic_auth ? ", after basic_auth" : ", after forward_auth";
    return outcome;
}

}  // namespace

int explain_route(const config::Config& config, const RouteQuestion& question) {
    const bool has_scheme = question.url.substr(0, question.url.find('/') + 2).ends_with("://");
    const Result<config::Url> url =
        config::parse_web_url(has_scheme ? question.url : "http://" + question.url);
    if (!url) return complain("URL: " + url.error().message, bad_config_or_usage);
    const std::optional<IpAddress> peer = IpAddress::parse(question.client);
    if (!peer)
        return complain("--client: " + quoted_string(question.client) + " is not an IP address",
                        bad_config_or_usage);
    const std::string text = head_for(question, *url);
    http1::RequestHead head;
    if (const http1::Progress parsed = http1::HeadParser().parse(text, text.size(), head);
        parsed.status != http1::Status::complete)
        return complain(fmt::format("the request is malformed: {}", parsed.problem), bad_config_or_usage);
    const Result<const config::Listener*> chosen = choose_listener(config, *url, question.listener);
    if (!chosen) return complain(chosen.error().message, failed);

    const config::Listener& listener = **chosen;
    const bool is_http = listener.protocol == config::Protocol::http;
    const bool is_trusted = is_http && any_contains(listener.trusted_proxies, *peer);
    const IpAddress client = is_trusted ? route::client_of(head, *peer, listener.trusted_proxies) : *peer;
    // Without TLS, a TCP listener learns no name.
    const route::Request request{is_http || url->scheme == "https" ? head.host : "", head.method, head.target,
                                 head.fields, &client};
    const route::Router router(listener.routes);
    const std::optional<std::size_t> match = router.find(request);
    fmt::print("listener {}\n", listener.name);
    for (std::size_t i = 0; i < (match ? *match + 1 : listener.routes.size()); ++i) {
        fmt::print("route {}{} ({}): {}\n", i + 1, router[i].name ? " " + quoted_string(*router[i].name) : "",
                   route::conditions_of(router[i]),
                   i == match ? "matches" : "no, " + why_not(router, i, request));
    }
    if (!match && !listener.routes.empty()) fmt::print("no route matches\n");
    const route::Variables variables{head,       client, nullptr,
                                     is_trusted, {},     match ? &router[*match] : nullptr};
    fmt::print("result: {}\n", outcome_of(listener, router, variables));
    return fine;
}

}  // namespace evenkeel::cli
