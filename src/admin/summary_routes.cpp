#include "summary_routes.h"

#include <unistd.h>

#include "backends.h"
#include "certificates.h"
#include "version.h"

namespace evenkeel::admin {
namespace {

constexpr std::size_t probes_shown = 24;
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

/// Oldest first, with 1 for a pass.
std::string recent_probes(const upstream::Backend& backend) {
    return backend.record.with([](const upstream::HealthRecord& record) {
        const auto& entries = record.history.entries();
        std::string results;
        for (std::size_t i = entries.size() - std::min(entries.size(), probes_shown); i < entries.size(); ++i)
            results += entries[i].error ? '0' : '1';
        return results;
    });
}

Json describe_trend(const std::deque<Trends::Sample>& samples) {
    Json trend{{"period_seconds", Trends::period / 1s},
               {"requests", Json::array()},
               {"errors", Json::array()},
               {"latency_ms", Json::array()}};
    for (const auto& [requests, errors, duration] : samples) {
        trend["requests"].push_back(requests);
        trend["errors"].push_back(errors);
        trend["latency_ms"].push_back(
            requests == 0 || duration == 0s
                ? Json()
                : Json(in_milliseconds(duration / static_cast<std::int64_t>(requests))));
    }
    return trend;
}

}  // namespace

Answer get_cluster(const Call& call) {
    return json_response(describe_cluster(call, true));
}

Answer get_overview(const Call& call) {
    Json upstreams = Json::array();
    for (const auto& upstream : call.snapshot->upstreams) {
        Json json = describe(*upstream, call);
        for (std::size_t i = 0; i < upstream->entries.size(); ++i) {
            const upstream::Backend& backend = *upstream->entries[i].backend;
            json["backends"][i].update({{"probes", recent_probes(backend)},
                                        {"requests", backend.total_requests()},
                                        {"failures", backend.total_failures()}});
        }
        json["trend"] = describe_trend(call.trends.of(upstream->settings.name));
        upstreams.push_back(std::move(json));
    }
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
         {"upstreams", std::move(upstreams)},
         {"events", std::move(events)},
         {"cluster", call.controller.node() != nullptr ? describe_cluster(call, false) : Json()}});
}

}  // namespace evenkeel::admin
