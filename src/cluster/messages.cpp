#include "evenkeel/cluster/messages.h"

#include <fmt/format.h>
#include <nlohmann/json.hpp>

#include "evenkeel/base/base64.h"
#include "evenkeel/base/hash.h"
#include "evenkeel/base/text.h"
#include "http1/field.h"

namespace evenkeel::cluster {
namespace {

using Json = nlohmann::json;

constexpr std::size_t longest_name = 1024;
constexpr const char* wrong_key = "it is under the wrong key";
constexpr int no_message = 10037;  ///< JetStream's error code for a missing key.

std::size_t shard_of(const std::string& id) {
    return stable_hash(id) % std::tuple_size_v<View>;
}

/// One token of a key, which may have few kinds of character.
std::string token(const std::string& name) {
    std::string text;
    for (const char c : name) {
        const bool is_plain = is_digit(c) || to_lower(c) != to_upper(c) || c == '-' || c == '_';
        text += is_plain ? std::string(1, c) : fmt::format("={:02X}", static_cast<unsigned char>(c));
    }
    return text;
}

Item item_of(std::string key, const Json& value) {
    return {std::move(key), value.dump(-1, ' ', false, Json::error_handler_t::replace)};
}

void require(bool holds, const char* problem) {
    if (!holds) throw std::invalid_argument(problem);
}

std::string read_name(const Json& json) {
    std::string name = json.get<std::string>();
    require(!name.empty() && name.size() <= longest_name && http1::is_field_value(name),
            "a name is empty, too long or has control bytes");
    return name;
}

std::uint64_t read_number(const Json& json, std::uint64_t most = UINT64_MAX) {
    require(json.is_number_unsigned() && json.get<std::uint64_t>() <= most, "a number is out of range");
    return json.get<std::uint64_t>();
}

Heartbeat read_heartbeat(const std::string& key, const Json& json) {
    require(key == "node." + token(read_name(json.at("node"))), wrong_key);
    return {read_name(json.at("node")),
            read_name(json.at("config_hash")),
            1ms * static_cast<std::int64_t>(read_number(json.at("period_ms"), 24h * 365 / 1ms)),
            read_number(json.at("run")),
            read_number(json.at("view")),
            read_number(json.at("orders")),
            json.contains("serial") ? read_number(json.at("serial"), largest_serial) : 0,
            json.at("last").get<bool>(),
            json.contains("added") ? read_number(json.at("added")) : 0};
}

ViewPart read_view(const std::string& key, const Json& json) {
    ViewPart part{read_name(json.at("node")), read_number(json.at("shard"), std::tuple_size_v<View> - 1), {}};
    require(key == fmt::format("view.{}.{}", token(part.node), part.index), wrong_key);
    for (const bool is_up : {true, false}) {
        for (const Json& id : json.at(is_up ? "up" : "down").get_ref<const Json::array_t&>()) {
            part.shard.push_back({read_name(id), is_up});
            require(shard_of(part.shard.back().id) == part.index, "a backend is in the wrong shard");
        }
    }
    std::ranges::sort(part.shard);
    require(std::ranges::adjacent_find(part.shard, {}, &Verdict::id) == part.shard.end(), "an ID repeats");
    return part;
}

Override read_override(const std::string& key, const Json& json) {
    const Topic topic = key.starts_with(override_key("")) ? Topic::states : Topic::additions;
    const auto state =
        upstream::state_named(topic == Topic::states ? json.at("state").get<std::string>() : "ready");
    require(state.has_value(), "the state is unknown");
    const std::chrono::milliseconds set_at(read_number(json.at("given_at"), state::latest_time / 1ms));
    const std::uint64_t serial = read_number(json.at("serial"), largest_serial);
    const std::string node = read_name(json.at("node"));
    Override read{read_name(json.at("id")), {*state, false, serial, node, WallTime(set_at)}, topic};
    require(key == override_key(read.id, topic), wrong_key);
    if (topic == Topic::additions && !json.at("backend").is_null()) {
        read.value.backend = json.at("backend");
        require(read.value.backend.size() <= state::StateOverride::longest_backend,
                "a backend's table is too long");
    }
    std::vector<std::uint64_t>& history = read.value.history;
    for (const Json& id : json.value("history", Json::array())) history.push_back(read_number(id));
    const bool is_its_own = !history.empty() && history.front() == read.value.id();
    history.resize(is_its_own ? std::min(history.size(), state::StateOverride::longest_history) : 0);
    return read;
}

Json parse(std::string_view text) {
    return Json::parse(text, [](int depth, Json::parse_event_t /*event*/, const Json& /*value*/) {
        require(depth < 8, "it is nested too deeply");
        return true;
    });
}

}  // namespace

View view_of(const upstream::Upstreams& upstreams) {
    using State = health::ProbeVerdict::State;
    View view;
    for (const auto& upstream : upstreams) {
        if (upstream->settings.probes() == nullptr) continue;
        for (const upstream::Entry& entry : upstream->entries) {
            const upstream::Backend& backend = *entry.backend;
            const State verdict = backend.verdict;
            if (verdict != State::checking && backend.state != upstream::OperatorState::disabled &&
                !entry.settings.is_unix())
                view[shard_of(backend.address_id)].push_back({backend.address_id, verdict == State::up});
        }
    }
    for (Shard& shard : view) {  // Two names may have one address.
        std::ranges::sort(shard);
        shard.erase(std::ranges::unique(shard, {}, &Verdict::id).begin(), shard.end());
    }
    return view;
}

std::optional<bool> verdict_in(const View& view, const std::string& id) {
    const Shard& shard = view[shard_of(id)];
    const auto found = std::ranges::lower_bound(shard, id, {}, &Verdict::id);
    return found != shard.end() && found->id == id ? std::optional(found->is_up) : std::nullopt;
}

std::uint64_t digest_of(const Shard& shard) {
    std::uint64_t digest = 0;
    for (const Verdict& verdict : shard) digest ^= stable_hash(verdict.id, verdict.is_up ? 1 : 2);
    return digest;
}

std::uint64_t digest_of(const state::OverridesById& overrides, Topic topic) {
    std::uint64_t digest = 0;
    for (const auto& [id, each] : overrides) {
        if (!each.node.empty() && (topic == Topic::states || !each.backend.empty()))
            digest ^= stable_hash(id + " " + each.node, each.serial);
    }
    return digest;
}

Item encode(const Heartbeat& heartbeat) {
    Json json{{"node", heartbeat.node},
              {"config_hash", heartbeat.config_hash},
              {"period_ms", heartbeat.period / 1ms},
              {"run", heartbeat.run},
              {"view", heartbeat.view_digest},
              {"orders", heartbeat.overrides_digest},
              {"last", heartbeat.is_last}};
    if (heartbeat.highest_serial != 0) json["serial"] = std::min(heartbeat.highest_serial, largest_serial);
    if (heartbeat.additions_digest != 0) json["added"] = heartbeat.additions_digest;
    return item_of("node." + token(heartbeat.node), json);
}

Item encode(const ViewPart& part) {
    Json json{{"node", part.node}, {"shard", part.index}, {"up", Json::array()}, {"down", Json::array()}};
    for (const Verdict& verdict : part.shard) json[verdict.is_up ? "up" : "down"].push_back(verdict.id);
    return item_of(fmt::format("view.{}.{}", token(part.node), part.index), json);
}

Item encode(const Override& message) {
    const auto& [id, value, topic] = message;
    Json json{{"id", id}, {"serial", value.serial}, {"node", value.node}, {"given_at", value.id()}};
    if (topic == Topic::states) json["state"] = upstream::name_of(value.state);
    if (topic == Topic::additions) json["backend"] = value.backend.empty() ? Json() : Json(value.backend);
    if (!value.history.empty()) json["history"] = value.history;
    return item_of(override_key(id, topic), json);
}

Result<Message> decode(const Item& item) {
    try {
        require(item.value.size() <= largest_message, "it is too large");
        const Json json = parse(item.value);
        if (item.key.starts_with("node.")) return Message(read_heartbeat(item.key, json));
        if (item.key.starts_with("view.")) return Message(read_view(item.key, json));
        return is_override_key(item.key) ? Message(read_override(item.key, json)) : Unknown();
    } catch (const Json::exception&) {
        return Error{"it is not JSON with the right fields"};
    } catch (const std::invalid_argument& error) {
        return Error{error.what()};
    }
}

std::optional<Reply> decode_reply(std::uint64_t ticket, std::string_view body) {
    try {
        const Json json = parse(body);
        if (json.value("error", Json::object()).value("err_code", Json()) == no_message)
            return Reply{ticket, 0, ""};
        if (json.contains("error")) return std::nullopt;
        if (!json.contains("message")) return Reply{ticket, read_number(json.at("seq"))};
        return Reply{ticket, read_number(json["message"].at("seq")),
                     from_base64(json["message"].value("data", "")).value_or("")};
    } catch (const std::exception&) {
        return std::nullopt;
    }
}

std::string override_key(const std::string& id, Topic topic) {
    return (topic == Topic::states ? "order." : "added.") + token(id);
}

bool is_override_key(const std::string& key) {
    return key.starts_with(override_key("", Topic::states)) ||
           key.starts_with(override_key("", Topic::additions));
}

std::array<std::string, 2> keys_of(const std::string& node) {
    return {"node." + token(node), "view." + token(node) + ".*"};
}

}  // namespace evenkeel::cluster
