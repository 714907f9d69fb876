#include <fmt/format.h>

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
    if (!is_written && info_of(check.type).is_database) {
        std::vector<std::string> choices;
        for (const ProbeType type : keys.front().types) choices.push_back(setting(type));
        reader.complain(*keys.front().node,
                        fmt::format("{} needs {}", keys.front().name, join(choices, " or ")));
        return;
    }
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

void check_step(const ProbeStep& step, const toml::node& node, Reader& reader) {
    if (step.send && step.send_hex)
        reader.complain(place_of(node, "send_hex"), "send and send_hex are the same setting; keep one");
    if (step.expect && step.expect_hex)
        reader.complain(place_of(node, "expect_hex"), "expect and expect_hex are the same setting; keep one");
    if (step.expect_regex && (step.expect || step.expect_hex))
        reader.complain(place_of(node, "expect_regex"), "expect_regex takes the place of expect; keep one");
}

void check_steps(const HealthCheck& check, const toml::node& node, Reader& reader) {
    constexpr std::size_t most_steps = 64;
    check_step(check.only_step(), node, reader);
    const toml::node* written = child(node, "steps");
    if (written == nullptr) return;
    if (check.steps.empty() || check.steps.size() > most_steps)
        reader.complain(*written, fmt::format("steps must have from 1 to {} steps", most_steps));
    if (check.only_step() != ProbeStep())
        reader.complain(*written, "steps takes the place of send and expect; move those into a step");
    const Nodes nodes = elements_of(*written);
    for (std::size_t i = 0; i < nodes.size(); ++i) {
        check_step(check.steps[i], *nodes[i], reader);
        if (nodes[i]->is_table() && nodes[i]->as_table()->empty())
            reader.complain(*nodes[i], "a step needs send or expect");
    }
}

void settle_database(HealthCheck& check, const toml::node& node, Reader& reader) {
    const ProbeTypeInfo& type = info_of(check.type);
    if (check.role != Role::any && child(node, "initial_state") == nullptr)
        check.initial_state = InitialState::checking;
    if (check.ca && check.tls == false)
        reader.complain(place_of(node, "ca"), "ca has no use with tls = false");
    if (check.ca) check.tls = true;
    check_credentials({check.ca, {}, {}}, node, "ca", reader);
    if (check.type == ProbeType::redis) {
        if (child(node, "user") != nullptr && child(node, "password") == nullptr)
            reader.complain(place_of(node, "user"), "user needs a password");
        return;
    }
    if (check.user.value_or("").empty() && !reader.has_problem_with(place_of(node, "user")))
        reader.complain(place_of(node, "user"), fmt::format(R"(type = "{}" needs a user)", type.name));
    if (check.max_lag && check.role == Role::primary)
        reader.complain(place_of(node, "role"), R"(max_lag has no use with role = "primary")");
    for (const std::string_view key : {"expect", "expect_regex"}) {
        if (child(node, key) != nullptr && child(node, "query") == nullptr)
            reader.complain(place_of(node, key), fmt::format("{} needs a query", key));
    }
    if (check.query && trim(*check.query).empty()) reader.complain(place_of(node, "query"), "query is empty");
    if (!check.enabled) return;
    if (const Result<SharedLibrary> library = load_library_of(check.type); !library)
        reader.complain(place_of(node, "type"), library.error().message);
}

void settle_command(std::vector<std::string>& command, const toml::node& node, Reader& reader) {
    const toml::node& written = place_of(node, "command");
    if (reader.has_problem_with(written)) return;
    if (command.empty() || command.front().empty()) {
        reader.complain(written,
                        R"(type = "exec" needs a program: command = ["/path/to/program", "argument"])");
    } else if (!written.is_array() && !is_one_word(command.front())) {
        reader.complain(written, R"(command runs no shell; write it as a list: ["program", "argument"])");
    } else if (command.front().find('/') != std::string::npos) {
        command.front() = reader.absolute(written, command.front());
    }
}

void check_conflicts(const HealthCheck& check, const toml::node& node, Reader& reader) {
    if (const ProbeTypeInfo& type = info_of(check.type); !type.can_use_tls && check.tls == true)
        reader.complain(
            place_of(node, "tls"),
            fmt::format("{} {} probe cannot use TLS", check.type == ProbeType::exec ? "an" : "a", type.name));
    if (check.contains && check.method == "HEAD")
        reader.complain(place_of(node, "contains"), "contains needs a body, and HEAD gets none");
    if (check.expect_regex && check.method == "HEAD")
        reader.complain(place_of(node, "expect_regex"), "expect_regex needs a body, and HEAD gets none");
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
    HealthCheck& check = *upstream.health_check;
    const toml::node& table = place_of(node, "health_check");
    settle_type(check, of_listeners, node, reader);
    check_steps(check, table, reader);
    check_conflicts(check, table, reader);
    if (info_of(check.type).is_database && child(table, "type") != nullptr)
        settle_database(check, table, reader);
    if (check.type == ProbeType::exec) settle_command(check.command, table, reader);
}

}  // namespace evenkeel::config
