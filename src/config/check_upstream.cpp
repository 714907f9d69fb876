#include <array>
#include <set>

#include "cross_check.h"
#include "nodes.h"

namespace evenkeel::config {
namespace {

void check_backends(const Upstream& upstream, const toml::node& node, Reader& reader) {
    if (upstream.backends.empty() && node.is_table()) {
        reader.complain(place_of(node, "backends"),
                        "upstream " + quoted_string(upstream.name) + " has no backends");
    }
    const Nodes nodes = list_at(node, "backends");
    std::set<std::string> seen;
    for (std::size_t i = 0; i < nodes.size(); ++i) {
        const Backend& backend = upstream.backends[i];
        if ((backend.address.port != 0 || !backend.unix_path.empty()) &&
            !seen.insert(backend.name()).second) {
            reader.complain(*nodes[i], "duplicate backend " + backend.name());
        }
        if (backend.health_check_port && !backend.unix_path.empty())
            reader.complain(place_of(*nodes[i], "health_check_port"),
                            "health_check_port has no use on a Unix socket");
        for (const std::string_view key : {"health_check_path", "health_check_port"}) {
            const toml::node* value = child(*nodes[i], key);
            if (value != nullptr && !upstream.health_check)
                reader.complain(*value,
                                fmt::format("{} has no use without an [upstream.health_check] table", key));
        }
    }
}

void check_tls(const UpstreamTls& settings, const toml::node& node, Reader& reader) {
    const toml::node* cert = child(node, "cert");
    const toml::node* key = child(node, "key");
    if (cert != nullptr && key == nullptr)
        reader.complain(*cert, "cert needs key as well; the two may name one file");
    if (key != nullptr && cert == nullptr) reader.complain(*key, "key needs cert as well");
    const tls::Credentials all = settings.credentials();
    for (const tls::Credentials& part :
         {tls::Credentials{all.ca, {}, {}}, tls::Credentials{{}, all.cert, all.key}}) {
        const std::optional<tls::CredentialFlaw> flaw = tls::find_flaw(part);
        if (!flaw) continue;
        const toml::node& value = place_of(node, flaw->file);
        reader.complain(
            value, fmt::format("{}: {} {}", flaw->file, reader.absolute(trim(value.value_or(std::string()))),
                               flaw->problem));
    }
}

struct TypedKey {
    std::string_view name;
    const toml::node* node;
    Protocol type;
};

/// The keys in the file that only one type of probe has a use for.
std::vector<TypedKey> typed_probe_keys(const toml::node& upstream) {
    std::vector<TypedKey> keys;
    const auto note = [&](const toml::node& table, std::string_view name, Protocol type) {
        if (const toml::node* node = child(table, name)) keys.push_back({name, node, type});
    };
    const toml::node& check = place_of(upstream, "health_check");
    for (const std::string_view name : {"path", "method", "host", "headers", "expect_status", "contains"})
        note(check, name, Protocol::http);
    for (const toml::node* backend : list_at(upstream, "backends"))
        note(*backend, "health_check_path", Protocol::http);
    for (const std::string_view name : {"send", "send_hex", "expect", "expect_hex"})
        note(check, name, Protocol::tcp);
    return keys;
}

void settle_probe_type(HealthCheck& check, const std::set<Protocol>& of_listeners, const toml::node& upstream,
                       Reader& reader) {
    const toml::node& node = place_of(upstream, "health_check");
    const std::vector<TypedKey> keys = typed_probe_keys(upstream);
    const bool is_written = child(node, "type") != nullptr;
    if (!is_written && !keys.empty()) {
        check.type = keys.front().type;
    } else if (!is_written && of_listeners.size() == 1) {
        check.type = *of_listeners.begin();
    } else if (!is_written && of_listeners.size() > 1 && check.enabled) {
        reader.complain(
            node, R"(both http and tcp listeners use this upstream; set type = "http" or type = "tcp")");
    }
    for (const TypedKey& key : keys) {
        if (key.type == check.type) continue;
        const std::string type = fmt::format(R"(type = "{}")", check.type == Protocol::tcp ? "tcp" : "http");
        reader.complain(*key.node,
                        fmt::format("{} has no use with {}{}", key.name, type,
                                    is_written ? "" : fmt::format(", which {} implies", keys.front().name)));
    }
}

void check_probe(const HealthCheck& check, const toml::node& node, Reader& reader) {
    if (check.send && check.send_hex)
        reader.complain(place_of(node, "send_hex"), "send and send_hex are the same setting; keep one");
    if (check.expect && check.expect_hex)
        reader.complain(place_of(node, "expect_hex"), "expect and expect_hex are the same setting; keep one");
    if (check.contains && check.method == "HEAD")
        reader.complain(place_of(node, "contains"), "contains needs a body, and HEAD gets none");
}

void settle_longest_hold(Passive& passive, const toml::node& node, Reader& reader) {
    if (passive.max_eject_for >= passive.eject_for) return;
    for (const char* key :
         {"max_eject_for", "max_eject_for_ms", "max_eject_for_secs", "max_eject_for_seconds"}) {
        if (const toml::node* written = child(node, key))
            reader.complain(*written, fmt::format("{} must be at least eject_for, which is {}", key,
                                                  format_duration(passive.eject_for)));
    }
    passive.max_eject_for = passive.eject_for;
}

}  // namespace

void check_upstream(Upstream& upstream, const std::vector<Listener>& listeners, const toml::node& node,
                    Reader& reader) {
    check_backends(upstream, node, reader);
    if (upstream.tls) check_tls(*upstream.tls, place_of(node, "tls"), reader);
    settle_longest_hold(upstream.passive, place_of(node, "passive"), reader);
    if (!upstream.health_check) return;

    std::set<Protocol> protocols;
    for (const Listener& listener : listeners) {
        if (listener.upstream == upstream.name) protocols.insert(listener.protocol);
    }
    settle_probe_type(*upstream.health_check, protocols, node, reader);
    check_probe(*upstream.health_check, place_of(node, "health_check"), reader);
}

}  // namespace evenkeel::config
