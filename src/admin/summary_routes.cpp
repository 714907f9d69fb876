#include "summary_routes.h"

#include <fmt/format.h>
#include <unistd.h>

#include "certificates.h"
#include "evenkeel/route/description.h"
#include "fleet_view.h"
#include "version.h"

namespace evenkeel::admin {
namespace {

constexpr std::size_t listeners_shown = 50;
constexpr std::size_t routes_shown = 20;
constexpr std::size_t events_shown = 50;

struct Participant {
    const std::string& name;
    const std::string& config_hash;
    const cluster::View& view;
};

Json list_verdicts(const cluster::View& view) {
    cluster::Shard all;
    for (const cluster::Shard& shard : view) all.insert(all.end(), shard.begin(), shard.end());
    std::ranges::sort(all);
    Json verdicts = Json::array();
    for (const auto& [id, is_up] : all) verdicts.push_back({{"id", id}, {"healthy", is_up}});
    return verdicts;
}

Json describe_dispute(const std::string& id, const std::vector<Participant>& nodes) {
    Json dispute{{"id", id}, {"up", Json::array()}, {"down", Json::array()}};
    for (const Participant& node : nodes) {
        if (const std::optional<bool> is_up = cluster::verdict_in(node.view, id))
            dispute[*is_up ? "up" : "down"].push_back(node.name);
    }
    return dispute;
}

Json describe_cluster(const Call& call, bool with_views) {
    const cluster::Node* node = call.controller.node();
    std::array<char, 256> host{};
    ::gethostname(host.data(), host.size() - 1);
    const std::string name = node != nullptr ? node->settings().node : host.data();
    const cluster::View own = cluster::view_of(call.snapshot->upstreams);

    Json json{{"enabled", node != nullptr},
              {"connected", node != nullptr && node->is_connected()},
              {"nodes", Json::array()},
              {"silent", Json::array()},
              {"disputed", Json::array()}};
    std::vector<Participant> nodes{{name, call.controller.config_hash(), own}};
    if (node != nullptr) {
        for (const auto& [peer_name, peer] : node->membership().peers()) {
            if (peer.is_live) nodes.push_back({peer_name, peer.heartbeat.config_hash, peer.view});
            if (!peer.is_live && !peer.heartbeat.is_last) json["silent"].push_back(peer_name);
        }
        for (const std::string& id : node->membership().disputed(own))
            json["disputed"].push_back(describe_dispute(id, nodes));
    }
    for (const Participant& each : nodes) {
        json["nodes"].push_back(
            {{"name", each.name}, {"self", &each == &nodes.front()}, {"config_hash", each.config_hash}});
        if (with_views) json["nodes"].back()["backends"] = list_verdicts(each.view);
    }
    return json;
}

Json describe_listeners(const std::vector<proxy::Listener>& listeners) {
    Json all = Json::array();
    for (const proxy::Listener& listener : listeners) {
        const config::Listener& settings = listener.settings;
        if (listener.is_first_address) {
            if (all.size() == listeners_shown) break;
            Json routes = Json::array();
            for (const config::Route& route :
                 std::span(settings.routes).first(std::min(settings.routes.size(), routes_shown)))
                routes.push_back(route::conditions_of(route) + " → " + route::action_of(&route, settings));
            if (settings.routes.size() > routes_shown)
                routes.push_back(fmt::format("and {} more", settings.routes.size() - routes_shown));
            routes.push_back((settings.routes.empty() ? "all → " : "the rest → ") +
                             route::action_of(nullptr, settings));
            constexpr std::array protocols{"HTTP", "TCP", "UDP"};
            const std::optional<int> limit =
                settings.protocol == config::Protocol::udp ? settings.max_flows : settings.max_connections;
            all.push_back(
                {{"name", settings.name},
                 {"protocol", fmt::format("{}{}", protocols.at(static_cast<std::size_t>(settings.protocol)),
                                          settings.tls ? " with TLS" : "")},
                 {"addresses", Json::array()},
                 {"connections", 0},
                 {"max_connections", limit ? Json(*limit) : Json()},
                 {"routes", std::move(routes)}});
        }
        // Closed is read first, so that the difference is never negative.
        const std::uint64_t closed =
            listener.connections->sum([](const auto& slot) { return slot.closed.value(); });
        const std::uint64_t opened =
            listener.connections->sum([](const auto& slot) { return slot.opened.value(); });
        Json& json = all.back();
        json["connections"] = json["connections"].get<std::uint64_t>() + opened - std::min(opened, closed);
        json["addresses"].push_back(settings.listen.at(json["addresses"].size()).to_string());
    }
    return all;
}

Json describe_old_processes(const Call& call) {
    Json all = Json::array();
    for (const auto& [pid, since, until] : call.old_processes.list())
        all.push_back({{"pid", pid},
                       {"since", format_timestamp(since)},
                       {"until", until ? Json(format_timestamp(*until)) : Json()}});
    return all;
}

}  // namespace

Answer get_cluster(const Call& call) {
    return json_response(describe_cluster(call, true));
}

Answer get_old_processes(const Call& call) {
    return json_response(describe_old_processes(call));
}

Answer get_overview(const Call& call) {
    Json events = Json::array();
    const std::uint64_t last = call.status.events.last_seq();
    for (const notify::Event& event :
         call.status.events.after(last - std::min<std::uint64_t>(last, events_shown)))
        events.push_back(Json::parse(event.to_json(), nullptr, false));
    const store::StateStore* state_store = call.controller.state_store();
    return json_response(
        {{"timestamp", format_timestamp(WallClock::now())},
         {"version", EVENKEEL_VERSION},
         {"healthy", call.status.vitals.is_healthy.load()},
         {"draining", call.status.is_draining.load()},
         {"kill_switch_sources", call.kill_switch.sources_that_are_on()},
         {"last_reload_successful", call.status.last_reload_succeeded.load()},
         {"state_file_failing", state_store != nullptr && !state_store->is_current()},
         {"certificate_problems", certificate_problems(call)},
         {"old_processes", describe_old_processes(call)},
         {"connections", call.clients.open()},
         {"max_connections", call.clients.limit()},
         {"listeners", describe_listeners(call.snapshot->listeners)},
         {"fleet", describe_fleet(call)},
         {"events", std::move(events)},
         {"cluster", call.controller.node() != nullptr ? describe_cluster(call, false) : Json()}});
}

}  // namespace evenkeel::admin
