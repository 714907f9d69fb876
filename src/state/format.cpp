#include <fmt/format.h>
#include <nlohmann/json.hpp>

#include <algorithm>
#include <span>
#include <stdexcept>

#include "evenkeel/config/backend_table.h"
#include "evenkeel/state/saved_state.h"

namespace evenkeel::state {
namespace {

using Json = nlohmann::json;
using health::Circuit;
using health::ProbeVerdict;

constexpr std::array<std::string_view, 3> verdict_names{"up", "down", "checking"};
constexpr std::array<std::string_view, 3> release_names{"served", "disproved", "recalled"};

template <typename Enum>
std::string_view name_of(Enum value, std::span<const std::string_view> names) {
    return names[static_cast<std::size_t>(value)];
}

template <typename Enum>
Enum named(const Json& name, std::span<const std::string_view> names) {
    const auto found = std::ranges::find(names, name.get<std::string>());
    if (found == names.end()) throw std::invalid_argument("unknown value " + name.dump());
    return static_cast<Enum>(found - names.begin());
}

/// The library's own conversion casts any number, which for a large one is undefined.
template <typename Integer>
Integer read_whole(const Json& number) {
    if (!number.is_number_unsigned() || !std::in_range<Integer>(number.get<std::uint64_t>()))
        throw std::invalid_argument("a number is out of range");
    return number.get<Integer>();
}

/// Clamped, so that adding the result to a time point cannot overflow.
Duration read_ms(const Json& number) {
    constexpr double limit = 4e12;
    return scaled(1ms, std::clamp(number.get<double>(), -limit, limit));
}

double in_ms(Duration duration) {
    return static_cast<double>(duration / 1us) / 1000;
}

WallTime read_time(const Json& number) {
    return WallTime(std::chrono::round<std::chrono::milliseconds>(read_ms(number)));
}

std::int64_t in_ms(WallTime time) {
    return time.time_since_epoch() / 1ms;
}

Json write(const health::Impairment& impairment) {
    return {{"kind", impairment.name()},
            {"share", impairment.share},
            {"why", impairment.why},
            {"signal", name_of(impairment.signal, health::signal_names)},
            {"bad_rate", impairment.bad_rate}};
}

health::Impairment read_impairment(const Json& json) {
    using health::Impairment;
    const auto kind = named<Impairment::Kind>(json.at("kind"), Impairment::kind_names);
    if (kind == Impairment::Kind::none) return {};
    return {kind, std::clamp(json.at("share").get<double>(), Impairment::lowest_share, 1.0), json.at("why"),
            named<health::Signal>(json.at("signal"), health::signal_names),
            std::clamp(json.at("bad_rate").get<double>(), 0.0, 1.0)};
}

constexpr std::array<std::string_view, 3> role_names{"any", "primary", "replica"};

Json write(const health::RoleStatus& role) {
    return {{"wanted", name_of(role.wanted, role_names)},
            {"kind", name_of(role.kind, health::RoleStatus::kind_names)},
            {"primary", role.primary},
            {"is_writer", role.is_writer},
            {"is_in_doubt", role.is_in_doubt},
            {"why", role.why}};
}

health::RoleStatus read_role(const Json& json) {
    return {named<config::Role>(json.at("wanted"), role_names),
            named<health::RoleStatus::Kind>(json.at("kind"), health::RoleStatus::kind_names),
            json.at("primary"),
            json.at("is_writer"),
            json.at("is_in_doubt"),
            json.at("why")};
}

Json write(const health::Advice& advice) {
    return {{"agent_state", name_of(advice.agent_state, upstream::state_names)},
            {"is_down", advice.is_down},
            {"weight_percent", advice.weight_percent},
            {"max_connections", advice.max_connections},
            {"agent_said", advice.agent_said},
            {"drain_cause", advice.drain_cause},
            {"is_overruled", advice.is_overruled},
            {"has_operators_weight", advice.has_operators_weight}};
}

health::Advice read_advice(const Json& json) {
    return {named<health::Advice::State>(json.at("agent_state"), upstream::state_names),
            json.at("is_down"),
            read_whole<std::uint16_t>(json.at("weight_percent")),
            std::max(json.at("max_connections").get<int>(), 0),
            json.at("agent_said"),
            json.at("drain_cause"),
            json.at("is_overruled"),
            json.at("has_operators_weight")};
}

Json write(const upstream::HealthRecord& record, TimePoint now) {
    const ProbeVerdict::Data& probes = record.probes.data();
    const Circuit::Data& circuit = record.circuit.data();
    Json history = Json::array();
    for (const health::History::Entry& entry : record.history.entries())
        history.push_back(
            {in_ms(entry.time), in_ms(entry.latency), entry.error ? Json(*entry.error) : Json()});
    Json json{{"verdict", name_of(probes.state, verdict_names)},
              {"passes_in_a_row", probes.passes_in_a_row},
              {"failures_in_a_row", probes.failures_in_a_row},
              {"window", probes.window},
              {"confirmed", probes.is_confirmed},
              {"votes", {record.votes.up, record.votes.cast, record.votes.needed_percent}},
              {"circuit", name_of(circuit.state, Circuit::state_names)},
              {"cause", name_of(circuit.cause, health::failure_names)},
              {"release", name_of(circuit.release, release_names)},
              {"hold_ms", in_ms(circuit.ejection_time)},
              {"held_for_ms", in_ms(circuit.ejected_until - now)},
              {"closed_for_ms", in_ms(now - circuit.closed_at)},
              {"probes_passed", circuit.probes_passed},
              {"trial_requests_passed", circuit.trial_requests_passed},
              {"why_down", record.why_down},
              {"why_ejected", record.why_ejected},
              {"since", in_ms(record.since)},
              {"history", std::move(history)}};
    if (record.impairment.kind != health::Impairment::Kind::none)
        json["impairment"] = write(record.impairment);
    if (record.role != health::RoleStatus()) json["role"] = write(record.role);
    if (record.advice != health::Advice()) json["advice"] = write(record.advice);
    if (record.is_in_use) json["is_in_use"] = true;
    return json;
}

upstream::HealthRecord read_health(const Json& json, TimePoint now) {
    const auto count = [&](const char* key) {
        return static_cast<int>(std::clamp(json.at(key).get<double>(), 0.0, 1e9));
    };
    upstream::HealthRecord record;
    ProbeVerdict::Data probes{named<ProbeVerdict::State>(json.at("verdict"), verdict_names),
                              count("passes_in_a_row"), count("failures_in_a_row"),
                              json.at("window").get<std::vector<bool>>()};
    const bool was_probed =
        probes.passes_in_a_row + probes.failures_in_a_row > 0 || !json.at("history").empty();
    probes.is_confirmed =
        json.value("confirmed", was_probed && probes.state != ProbeVerdict::State::checking);
    record.probes = ProbeVerdict(std::move(probes));
    record.circuit =
        Circuit(Circuit::Data{.ejected_until = now + read_ms(json.at("held_for_ms")),
                              .closed_at = now - read_ms(json.at("closed_for_ms")),
                              .ejection_time = read_ms(json.at("hold_ms")),
                              .state = named<Circuit::State>(json.at("circuit"), Circuit::state_names),
                              .release = named<Circuit::Release>(json.at("release"), release_names),
                              .cause = named<health::Failure>(json.at("cause"), health::failure_names),
                              .probes_passed = count("probes_passed"),
                              .trial_requests_passed = count("trial_requests_passed")});
    const Json votes = json.value("votes", Json{0U, 0U, 0U});
    record.votes = {read_whole<std::uint16_t>(votes.at(0)), read_whole<std::uint16_t>(votes.at(1)),
                    read_whole<std::uint8_t>(votes.at(2))};
    if (json.contains("impairment")) record.impairment = read_impairment(json.at("impairment"));
    if (json.contains("role")) record.role = read_role(json.at("role"));
    if (json.contains("advice")) record.advice = read_advice(json.at("advice"));
    record.is_in_use = json.value("is_in_use", false);
    record.why_down = json.at("why_down");
    record.why_ejected = json.at("why_ejected");
    record.since = read_time(json.at("since"));
    for (const Json& entry : json.at("history")) {
        const std::optional<std::string> error =
            entry.at(2).is_null() ? std::nullopt : std::optional(entry.at(2).get<std::string>());
        record.history.add(read_time(entry.at(0)), read_ms(entry.at(1)), error, SIZE_MAX);
    }
    return record;
}

Json write(const upstream::SavedBackend& backend, TimePoint now) {
    Json json{{"upstream", backend.upstream},
              {"name", backend.name},
              {"address", backend.address},
              {"health", write(backend.health, now)}};
    if (!backend.target.empty()) json["target"] = backend.target;
    return json;
}

upstream::SavedBackend read_backend(const Json& json, TimePoint now) {
    return {json.at("upstream"), json.at("name"), json.at("address"), read_health(json.at("health"), now),
            json.value("target", "")};
}

Json write(const OverridesById& overrides) {
    Json json = Json::object();
    for (const auto& [id, each] : overrides) {
        json[id] = {{"state", upstream::name_of(each.state)},
                    {"unshared", each.is_pending},
                    {"serial", each.serial},
                    {"node", each.node},
                    {"given_at", in_ms(each.set_at)},
                    {"history", each.history}};
        if (!each.backend.empty()) json[id]["backend"] = each.backend;
    }
    return json;
}

OverridesById read_overrides_by_id(const Json& json) {
    OverridesById overrides;
    for (const auto& [id, each] : json.get_ref<const Json::object_t&>()) {
        StateOverride& read = overrides[id] = {
            named<upstream::OperatorState>(each.at("state"), upstream::state_names), each.at("unshared"),
            read_whole<std::uint64_t>(each.at("serial")), each.at("node"), read_time(each.at("given_at"))};
        for (const Json& replaced : each.value("history", Json::array()))
            read.history.push_back(read_whole<std::uint64_t>(replaced));
        read.backend = each.value("backend", "");
    }
    return overrides;
}

Json write(const std::vector<config::Backend>& list) {
    Json backends = Json::array();
    for (const config::Backend& backend : list) backends.push_back(config::encode_backend(backend));
    return {{"source", config::name_of(list.empty() ? config::Origin::url : list.front().origin)},
            {"backends", std::move(backends)}};
}

discovery::List read_list(const Json& json) {
    auto list = std::make_shared<std::vector<config::Backend>>();
    const bool is_from_file = json.at("source") == "file";
    for (const Json& text : json.at("backends")) {
        Result<config::Backend> backend = config::decode_backend(text.get<std::string>());
        if (!backend)
            continue;  // Such as a later release's kind of address. The rest of the state still counts.
        list->emplace_back(std::move(*backend)).origin =
            is_from_file ? config::Origin::file : config::Origin::url;
    }
    return list;
}

Json write(const Overrides& overrides) {
    Json json{{"states", write(overrides.states)}, {"weights", Json::object()}, {"probes", Json::object()}};
    for (const auto& [id, weight] : overrides.weights)
        json["weights"][id] = {
            {"weight", weight.weight}, {"name", weight.name}, {"configured", weight.configured}};
    for (const auto& [name, probe_overrides] : overrides.probes)
        json["probes"][name] = {{"settings", probe_overrides.settings},
                                {"configured", probe_overrides.configured}};
    return json;
}

Overrides read_overrides(const Json& json) {
    const auto each = [&](const char* key) -> const Json::object_t& {
        return json.at(key).get_ref<const Json::object_t&>();
    };
    Overrides overrides;
    overrides.states = read_overrides_by_id(json.at("states"));
    for (const auto& [id, weight] : each("weights"))
        overrides.weights[id] = {std::max(read_whole<int>(weight.at("weight")), 1), weight.at("name"),
                                 read_whole<int>(weight.at("configured"))};
    for (const auto& [name, probe_overrides] : each("probes"))
        overrides.probes[name] = {probe_overrides.at("settings").get<config::Settings>(),
                                  probe_overrides.at("configured").get<config::Settings>()};
    return overrides;
}

tls::TicketKeys::Key read_ticket_key(const Json& json, TimePoint now) {
    tls::TicketKeys::Key key{.made_at = now - read_ms(json.at("age_ms"))};
    for (std::size_t i = 0; i < key.bytes.size(); ++i)
        key.bytes.at(i) = read_whole<std::uint8_t>(json.at("bytes").at(i));
    return key;
}

SavedState read_saved_state(const Json& json, TimePoint now) {
    if (const int version = read_whole<int>(json.at("version")); version > SavedState::version)
        throw std::invalid_argument(
            fmt::format("it has version {}, and this program reads up to {}", version, SavedState::version));
    SavedState saved;
    for (const Json& socket : json.at("sockets"))
        saved.sockets.push_back(
            {{{socket.at("host"), read_whole<std::uint16_t>(socket.at("port"))}, socket.value("path", "")},
             read_whole<int>(socket.at("fd"))});
    for (const Json& backend : json.at("backends")) {
        saved.backends.push_back({read_backend(backend, now)});
        if (backend.contains("joined_for_ms"))
            saved.backends.back().joined_at = now - read_ms(backend.at("joined_for_ms"));
    }
    for (const Json& backend : json.value("departed", Json::array())) {
        saved.departed.push_back({read_backend(backend, now), now - read_ms(backend.at("left_for_ms"))});
    }
    for (const Json& event : json.at("events")) {
        saved.events.push_back({read_whole<std::uint64_t>(event.at("seq")), read_time(event.at("time")),
                                event.at("id"), event.at("url"), event.at("upstream"), event.at("routes"),
                                event.at("healthy"), event.at("reason"), event.value("state", ""),
                                event.value("impairment", ""), event.value("share", 1.0)});
    }
    saved.kill_switch_sources = json.at("kill_switch_sources");
    for (const Json& key : json.value("ticket_keys", Json::array()))
        saved.ticket_keys.push_back(read_ticket_key(key, now));
    if (json.contains("orders")) saved.overrides = read_overrides(json.at("orders"));
    if (json.contains("added")) saved.additions = read_overrides_by_id(json.at("added"));
    if (json.contains("lists")) {
        for (const auto& [upstream, list] : json.at("lists").get_ref<const Json::object_t&>())
            saved.lists[upstream] = read_list(list);
    }
    for (const Json& process : json.value("old_processes", Json::array())) {
        saved.old_processes.push_back({read_whole<int>(process.at("pid")), read_time(process.at("since"))});
        if (process.contains("until")) saved.old_processes.back().until = read_time(process.at("until"));
    }
    const Json cursors = json.value("webhook_places", Json::object());
    for (const auto& [key, cursor] : cursors.get_ref<const Json::object_t&>())
        saved.webhook_cursors[key] = read_whole<std::uint64_t>(cursor);
    return saved;
}

}  // namespace

std::string encode(const SavedState& saved, TimePoint now) {
    Json json{{"version", SavedState::version},
              {"sockets", Json::array()},
              {"backends", Json::array()},
              {"events", Json::array()},
              {"kill_switch_sources", saved.kill_switch_sources}};
    for (const auto& [address, fd] : saved.sockets) {
        json["sockets"].push_back(
            {{"host", address.host_port.host}, {"port", address.host_port.port}, {"fd", fd}});
        if (address.is_unix()) json["sockets"].back()["path"] = address.path;
    }
    for (const upstream::DepartedBackend& backend : saved.departed) {
        json["departed"].push_back(write(backend, now));
        json["departed"].back()["left_for_ms"] = in_ms(now - backend.left_at);
    }
    for (const SavedState::Backend& backend : saved.backends) {
        json["backends"].push_back(write(backend, now));
        if (backend.joined_at != TimePoint::min())
            json["backends"].back()["joined_for_ms"] = in_ms(now - backend.joined_at);
    }
    for (const notify::Event& event : saved.events) {
        json["events"].push_back({{"seq", event.seq},
                                  {"time", in_ms(event.time)},
                                  {"id", event.id},
                                  {"url", event.url},
                                  {"upstream", event.upstream},
                                  {"routes", event.routes},
                                  {"healthy", event.healthy},
                                  {"reason", event.reason},
                                  {"state", event.state}});
        if (!event.impairment.empty())
            json["events"].back().update({{"impairment", event.impairment}, {"share", event.share}});
    }
    for (const auto& [bytes, made_at] : saved.ticket_keys)
        json["ticket_keys"].push_back({{"bytes", bytes}, {"age_ms", in_ms(now - made_at)}});
    if (saved.overrides != Overrides()) json["orders"] = write(saved.overrides);
    if (!saved.additions.empty()) json["added"] = write(saved.additions);
    for (const auto& [upstream, list] : saved.lists) json["lists"][upstream] = write(*list);
    for (const auto& [pid, since, until] : saved.old_processes) {
        json["old_processes"].push_back({{"pid", pid}, {"since", in_ms(since)}});
        if (until) json["old_processes"].back()["until"] = in_ms(*until);
    }
    if (!saved.webhook_cursors.empty()) json["webhook_places"] = saved.webhook_cursors;
    return json.dump(-1, ' ', false, Json::error_handler_t::replace);
}

Result<SavedState> decode(std::string_view text, TimePoint now) {
    try {
        return read_saved_state(Json::parse(text), now);
    } catch (const std::exception& error) {
        return Error{std::string("cannot read the state that was handed over: ") + error.what()};
    }
}

}  // namespace evenkeel::state
