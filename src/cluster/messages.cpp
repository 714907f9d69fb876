#include "evenkeel/cluster/messages.h"

#include <nlohmann/json.hpp>

#include <stdexcept>

#include "evenkeel/base/hash.h"
#include "evenkeel/base/text.h"
#include "http1/field.h"

namespace evenkeel::cluster {
namespace {

using Json = nlohmann::json;

constexpr std::size_t longest_name = 1024;
/// Far from overflow, however many orders follow.
constexpr std::uint64_t largest_serial = std::uint64_t{1} << 53;
constexpr std::uint64_t latest_time_ms = 4'000'000'000'000;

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

std::string heartbeat_key(const std::string& node) {
    return "node." + token(node);
}
std::string view_key(const std::string& node, std::string_view index) {
    return fmt::format("view.{}.{}", token(node), index);
}
std::string order_key(const std::string& id) {
    return "order." + token(id);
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

Heartbeat read_heartbeat(const Json& json) {
    return {read_name(json.at("node")),
            read_name(json.at("config_hash")),
            1ms * static_cast<std::int64_t>(read_number(json.at("period_ms"), 24h * 365 / 1ms)),
            read_number(json.at("run")),
            read_number(json.at("view")),
            read_number(json.at("orders")),
            json.contains("serial") ? read_number(json.at("serial"), largest_serial) : 0,
            json.at("last").get<bool>()};
}

ViewPart read_view(const Json& json) {
    ViewPart part{read_name(json.at("node")), read_number(json.at("shard"), std::tuple_size_v<View> - 1), {}};
    for (const bool is_up : {true, false}) {
        for (const Json& id : json.at(is_up ? "up" : "down").get_ref<const Json::array_t&>()) {
            part.shard.push_back({read_name(id), is_up});
            require(shard_of(part.shard.back().id) == part.index, "a backend is in the wrong shard");
        }
    }
    std::ranges::sort(part.shard);
    require(std::ranges::adjacent_find(part.shard, {}, &Verdict::id) == part.shard.end(),
            "a backend is there twice");
    return part;
}

Order read_order(const Json& json) {
    const std::optional<upstream::OperatorState> state =
        upstream::state_named(json.at("state").get<std::string>());
    require(state.has_value(), "the state is unknown");
    return {read_name(json.at("id")),
            {*state,
             {false, read_number(json.at("serial"), largest_serial), read_name(json.at("node"))},
             WallTime(1ms * static_cast<std::int64_t>(read_number(json.at("given_at"), latest_time_ms)))}};
}

Message read_message(const Item& item) {
    require(item.value.size() <= largest_message, "it is too large");
    const Json json =
        Json::parse(item.value, [](int depth, Json::parse_event_t /*event*/, const Json& /*value*/) {
            require(depth < 8, "it is nested too deeply");
            return true;
        });
    const auto under = [&](const std::string& key, Message message) {
        require(key == item.key, "it is under the wrong key");
        return message;
    };
    if (item.key.starts_with("node.")) {
        const Heartbeat heartbeat = read_heartbeat(json);
        return under(heartbeat_key(heartbeat.node), heartbeat);
    }
    if (item.key.starts_with("view.")) {
        const ViewPart part = read_view(json);
        return under(view_key(part.node, std::to_string(part.index)), part);
    }
    if (item.key.starts_with("order.")) {
        const Order order = read_order(json);
        return under(order_key(order.id), order);
    }
    return Unknown();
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
    for (Shard& shard : view) {
        std::ranges::sort(shard);
        shard.erase(std::ranges::unique(shard, {}, &Verdict::id).begin(),
                    shard.end());  // Two names may have one address.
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

std::uint64_t digest_of(const upstream::Overrides& overrides) {
    std::uint64_t digest = 0;
    for (const auto& [id, order] : overrides.states) {
        if (order.stamp.is_shared()) digest ^= stable_hash(id + " " + order.stamp.node, order.stamp.serial);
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
    return item_of(heartbeat_key(heartbeat.node), json);
}

Item encode(const ViewPart& part) {
    Json json{{"node", part.node}, {"shard", part.index}, {"up", Json::array()}, {"down", Json::array()}};
    for (const Verdict& verdict : part.shard) json[verdict.is_up ? "up" : "down"].push_back(verdict.id);
    return item_of(view_key(part.node, std::to_string(part.index)), json);
}

Item encode(const Order& order) {
    const auto& [state, stamp, given_at] = order.order;
    return item_of(
        order_key(order.id),
        {{"id", order.id},
         {"state", upstream::name_of(state)},
         {"serial", stamp.serial},
         {"node", stamp.node},
         {"given_at", std::clamp<std::int64_t>(given_at.time_since_epoch() / 1ms, 0, latest_time_ms)}});
}

Result<Message> decode(const Item& item) {
    try {
        return read_message(item);
    } catch (const Json::exception&) {
        return Error{"it is not JSON with the right fields"};
    } catch (const std::invalid_argument& error) {
        return Error{error.what()};
    }
}

std::array<std::string, 2> keys_of(const std::string& node) {
    return {heartbeat_key(node), view_key(node, "*")};
}

}  // namespace evenkeel::cluster
