#include "fleet_view.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <set>

#include "backends.h"
#include "evenkeel/base/text.h"
#include "evenkeel/base/uri.h"

namespace evenkeel::admin {
namespace {

using upstream::Entry;
using upstream::Upstream;

constexpr std::size_t probes_shown = 24;
constexpr std::size_t probes_on_a_page = 90;
constexpr std::size_t events_on_a_page = 50;
constexpr std::size_t rows_at_first = 25;
constexpr std::size_t rows_among_many = 8;
constexpr std::size_t most_rows = 1000;
constexpr std::size_t upstreams_never_folded = 4;
constexpr std::size_t most_opened_unasked = 10;
constexpr std::size_t most_upstreams = 300;

struct View {
    explicit View(std::string_view query) {
        while (!query.empty()) parameters.insert(take_parameter(query));
        filter = to_lower(trim(value_of("filter")));
    }

    std::string value_of(const std::string& name) const {
        const auto found = parameters.lower_bound({name, ""});
        return found != parameters.end() && found->first == name ? found->second : "";
    }
    bool has(const std::string& name, const Upstream& upstream) const {
        return parameters.contains({name, upstream.settings.name});
    }
    bool matches(std::initializer_list<std::string_view> texts) const {
        return filter.empty() || std::ranges::any_of(texts, [&](std::string_view text) {
                   return to_lower(text).find(filter) != std::string::npos;
               });
    }

    std::set<std::pair<std::string, std::string>> parameters;
    std::string filter;
};

std::string_view label_of(const upstream::Backend& backend) {
    using Circuit = health::Circuit::State;
    using Impairment = health::Impairment::Kind;
    if (backend.effective_state() == upstream::OperatorState::disabled) return "Disabled";
    if (!backend.is_ready()) return backend.in_flight == 0 ? "Drained" : "Draining";
    if (!backend.is_healthy())
        return backend.circuit == Circuit::open && backend.score > 0 ? "Ejected" : "Down";
    if (backend.impairment == Impairment::degraded) return "Degraded";
    if (backend.impairment == Impairment::stalled) return "Stalled";
    return backend.circuit == Circuit::half_open ? "On trial" : "Up";
}

/// A backend, or a name that has none.
struct Row {
    const Entry* entry;
    std::string_view label;
    std::string_view name = {};
    std::string_view reason = {};
};

struct Group {
    const Upstream* upstream;
    std::vector<Row> rows = {};  ///< Those that match the filter.
    std::size_t total = 0;
    std::size_t eligible = 0;
    std::size_t troubled = 0;
    const discovery::FeedStatus* feed = nullptr;

    bool has_trouble() const { return troubled > 0 || eligible == 0 || (feed != nullptr && feed->failure); }
    int rank() const { return eligible == 0 ? 0 : has_trouble() ? 1 : 2; }
};

/// A stable sort by a rank that has few values.
template <typename T>
std::vector<T> in_order_of(std::vector<T> items, const auto& rank_of) {
    std::map<int, std::vector<T>> ranks;
    for (T& item : items) ranks[rank_of(item)].push_back(std::move(item));
    items.clear();
    for (auto& [rank, equals] : ranks) std::ranges::move(equals, std::back_inserter(items));
    return items;
}

Group group_of(const Upstream& upstream, const View& view, const Call& call) {
    Group group{.upstream = &upstream, .feed = call.sources.status_of(upstream.settings.name)};
    const auto add = [&](const Row& row, bool is_match) {
        ++group.total;
        group.troubled += row.label != "Up" ? 1 : 0;
        if (is_match) group.rows.push_back(row);
    };
    std::set<std::string_view> refused_whole;
    for (const auto& [name, reason] : upstream.refused) refused_whole.insert(name);
    for (const Entry& entry : upstream.entries) {
        const upstream::Backend& backend = *entry.backend;
        const std::string_view label = label_of(backend);
        group.eligible += backend.is_eligible() ? 1 : 0;
        refused_whole.erase(backend.name);
        add({&entry, label}, view.matches({backend.name_id, backend.address_id, label}));
    }
    for (const std::string& name : upstream.unresolved)
        add({nullptr, "Unresolved", name, "the name has no address"},
            view.matches({upstream.settings.name, name, "Unresolved"}));
    for (const auto& [name, reason] : upstream.refused) {
        if (refused_whole.contains(name))
            add({nullptr, "Refused", name, reason}, view.matches({upstream.settings.name, name, "Refused"}));
    }
    return group;
}

/// The page takes rates from the growth of these.
struct Counters {
    void add(const upstream::Backend& backend) {
        requests += backend.total_requests();
        failures += backend.total_failures();
        responses += backend.timed_responses();
        response_time += backend.response_time();
    }
    Json json() const {
        return {{"requests", requests},
                {"failures", failures},
                {"responses", responses},
                {"response_ms", in_milliseconds(response_time)}};
    }

    std::uint64_t requests = 0;
    std::uint64_t failures = 0;
    std::uint64_t responses = 0;
    Duration response_time{};
};

Json counters_of(std::span<const Entry> entries) {
    Counters sum;
    for (const Entry& entry : entries) sum.add(*entry.backend);
    return sum.json();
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

Json describe_row(const Upstream& upstream, const Row& row) {
    if (row.entry == nullptr)
        return {{"id", fmt::format("{}@{}", upstream.settings.name, row.name)},
                {"label", row.label},
                {"reason", row.reason},
                {"probes", ""}};
    Json json = describe(upstream, *row.entry);
    json.update({{"label", row.label},
                 {"probes", recent_probes(*row.entry->backend)},
                 {"counters", counters_of({row.entry, 1})}});
    return json;
}

Json describe_group(Group& group, bool is_open, std::size_t at_first, const View& view, const Call& call) {
    const Upstream& upstream = *group.upstream;
    Json json{{"name", upstream.settings.name},
              {"total", group.total},
              {"eligible", group.eligible},
              {"troubled", group.troubled},
              {"matching", group.rows.size()},
              {"queued", upstream.state->queued.load()},
              {"max_queued", upstream.settings.max_queued},
              {"open", is_open}};
    if (group.feed != nullptr && group.feed->failure)
        json["discovery_error"] =
            fmt::format("cannot use {}: {}", group.feed->location, group.feed->failure->cause);
    if (!is_open) return json;
    const std::size_t shown = view.has("all", upstream) ? most_rows : at_first;
    // Only a long list is reordered, so that a short one never moves under the pointer.
    if (group.rows.size() > at_first)
        group.rows = in_order_of(std::move(group.rows), [](const Row& row) { return row.label == "Up"; });
    group.rows.resize(std::min(group.rows.size(), shown));
    Json& backends = json["backends"] = Json::array();
    for (const Row& row : group.rows) backends.push_back(describe_row(upstream, row));
    json["counters"] = counters_of(upstream.entries);
    json["trend"] = describe_trend(call.trends.of(upstream.settings.name));
    return json;
}

/// Null if there is no such backend.
Json describe_page(const std::string& id, const Call& call) {
    const Result<Match, Response> match = find_backends(call.snapshot->upstreams, id, Hint::none);
    if (!match || match->entries.size() != 1) return {};
    const Upstream& upstream = *match->upstream;
    const Entry& entry = *match->entries.front();
    Counters peers;
    int eligible_peers = 0;
    int peers_in_flight = 0;
    for (const Entry& peer : upstream.entries) {
        if (&peer == &entry) continue;
        peers.add(*peer.backend);
        eligible_peers += peer.backend->is_eligible() ? 1 : 0;
        peers_in_flight += peer.backend->in_flight;
    }
    Json history = Json::array();
    entry.backend->record.with([&](const upstream::HealthRecord& record) {
        const auto& probes = record.history.entries();
        for (std::size_t i = probes.size() - std::min(probes.size(), probes_on_a_page); i < probes.size();
             ++i)
            history.push_back({{"timestamp", format_timestamp(probes[i].time)},
                               {"latency_ms", in_milliseconds(probes[i].latency)},
                               {"error", probes[i].error ? *probes[i].error : ""}});
    });
    std::vector<notify::Event> own = call.status.events.after(0);
    std::erase_if(own, [&](const notify::Event& event) { return event.id != entry.id(); });
    Json events = Json::array();
    for (const notify::Event& event : std::span(own).last(std::min(own.size(), events_on_a_page)))
        events.push_back(Json::parse(event.to_json(), nullptr, false));
    return {
        {"upstream", upstream.settings.name},
        {"backend", describe_row(upstream, {&entry, label_of(*entry.backend)})},
        {"peers", {{"eligible", eligible_peers}, {"in_flight", peers_in_flight}, {"counters", peers.json()}}},
        {"history", std::move(history)},
        {"events", std::move(events)}};
}

}  // namespace

Json describe_fleet(const Call& call) {
    const View view(call.request.query);
    std::vector<Group> groups;
    std::size_t total = 0;
    std::size_t eligible = 0;
    for (const auto& upstream : call.snapshot->upstreams) {
        Group group = group_of(*upstream, view, call);
        total += group.total;
        eligible += group.eligible;
        if (!group.rows.empty() || view.matches({upstream->settings.name}))
            groups.push_back(std::move(group));
    }
    const bool is_small = groups.size() <= upstreams_never_folded;
    if (!is_small) groups = in_order_of(std::move(groups), [](const Group& group) { return group.rank(); });

    Json upstreams = Json::array();
    for (Group& group : std::span(groups).first(std::min(groups.size(), most_upstreams))) {
        const bool is_wanted = (is_small || group.has_trouble() || !view.filter.empty()) &&
                               upstreams.size() < most_opened_unasked;
        const bool is_open =
            view.has("open", *group.upstream) || (is_wanted && !view.has("closed", *group.upstream));
        const std::size_t at_first =
            is_small ? rows_at_first : std::clamp(group.troubled, rows_among_many, rows_at_first);
        upstreams.push_back(describe_group(group, is_open, at_first, view, call));
    }
    const std::string id = view.value_of("backend");
    return {{"total", total},
            {"eligible", eligible},
            {"unshown_upstreams", groups.size() - std::min(groups.size(), most_upstreams)},
            {"upstreams", std::move(upstreams)},
            {"page", id.empty() ? Json() : describe_page(id, call)}};
}

}  // namespace evenkeel::admin
