#include <algorithm>
#include <set>

#include "cross_check.h"
#include "nodes.h"

namespace evenkeel::config {
namespace {

using ProbeTypes = std::set<ProbeType>;

/// A key that only some types of probe use.
struct TypedKey {
    std::string_view name;
    ProbeTypes types;
    const toml::node* node = nullptr;
};

static_assert(std::ranges::all_of(probe_types,
                                  [](const ProbeTypeInfo& row) { return &info_of(row.type) == &row; }),
              "the rows must be in the order of ProbeType");

/// Keys that fewer types use come first, since the first key that a file has implies its type.
const std::vector<TypedKey>& typed_keys() {
    static const std::vector<TypedKey> sorted = [] {
        std::vector<TypedKey> keys;
        for (const ProbeTypeInfo& row : probe_types) {
            for (const std::string_view name : split(row.keys, ' ')) {
                const auto known = std::ranges::find(keys, name, &TypedKey::name);
                (known != keys.end() ? *known : keys.emplace_back(TypedKey{name, {}})).types.insert(row.type);
            }
        }
        std::vector<TypedKey> by_count;
        for (std::size_t count = 1; count <= probe_types.size(); ++count)
            std::ranges::copy_if(keys, std::back_inserter(by_count),
                                 [&](const TypedKey& key) { return key.types.size() == count; });
        return by_count;
    }();
    return sorted;
}

std::vector<TypedKey> typed_keys_in(const toml::node& upstream) {
    std::vector<TypedKey> written;
    for (const TypedKey& key : typed_keys()) {
        for (const toml::node* table : key.name == "health_check_path"
                                           ? list_at(upstream, "backends")
                                           : Nodes{&place_of(upstream, "health_check")}) {
            if (const toml::node* node = child(*table, key.name))
                written.push_back({key.name, key.types, node});
        }
    }
    return written;
}

ProbeType default_type_for(Protocol listener_protocol) {
    if (listener_protocol == Protocol::http) return ProbeType::http;
    return listener_protocol == Protocol::tcp ? ProbeType::tcp : ProbeType::udp;
}

void settle_type(HealthCheck& check, ProbeTypes of_listeners, const toml::node& upstream, Reader& reader) {
    const auto setting = [](ProbeType type) { return fmt::format(R"(type = "{}")", info_of(type).name); };
    const toml::node& node = place_of(upstream, "health_check");
    const std::vector<TypedKey> keys = typed_keys_in(upstream);
    const bool is_written = child(node, "type") != nullptr;
    if (!is_written && !keys.empty()) {
        std::erase_if(of_listeners, [&](ProbeType type) { return !keys.front().types.contains(type); });
        check.type = *keys.front().types.begin();
    }
    if (!is_written && of_listeners.size() == 1) check.type = *of_listeners.begin();
    if (!is_written && of_listeners.size() > 1 && check.enabled) {
        reader.complain(node, fmt::format("listeners of different protocols use this upstream; set {} or {}",
                                          setting(*of_listeners.begin()), setting(*of_listeners.rbegin())));
    }
    for (const TypedKey& key : keys) {
        if (key.types.contains(check.type)) continue;
        reader.complain(*key.node,
                        fmt::format("{} has no use with {}{}", key.name, setting(check.type),
                                    is_written ? "" : fmt::format(", which {} implies", keys.front().name)));
    }
}

void check_conflicts(const HealthCheck& check, const toml::node& node, Reader& reader) {
    if (check.send && check.send_hex)
        reader.complain(place_of(node, "send_hex"), "send and send_hex are the same setting; keep one");
    if (check.expect && check.expect_hex)
        reader.complain(place_of(node, "expect_hex"), "expect and expect_hex are the same setting; keep one");
    if (const ProbeTypeInfo& type = info_of(check.type); !type.can_use_tls && check.tls == true)
        reader.complain(place_of(node, "tls"), fmt::format("a {} probe cannot use TLS", type.name));
    if (check.contains && check.method == "HEAD")
        reader.complain(place_of(node, "contains"), "contains needs a body, and HEAD gets none");
}

}  // namespace

bool has_use_with(std::string_view key, ProbeType type) {
    const auto typed = std::ranges::find(typed_keys(), key, &TypedKey::name);
    return typed == typed_keys().end() || typed->types.contains(type);
}

void check_probes(Upstream& upstream, const std::vector<Listener>& listeners, const toml::node& node,
                  Reader& reader) {
    ProbeTypes of_listeners;
    for (const Listener& listener : listeners) {
        if (listener.leads_to(upstream.name)) of_listeners.insert(default_type_for(listener.protocol));
    }
    settle_type(*upstream.health_check, of_listeners, node, reader);
    check_conflicts(*upstream.health_check, place_of(node, "health_check"), reader);
}

}  // namespace evenkeel::config
