#pragma once

#include "evenkeel/config/config.h"
#include "reader.h"

namespace evenkeel::config {

/// Checks how keys fit together, and fills in the defaults that depend on other keys. Values that were
/// bad are blank in `config`, and draw no second complaint.
void cross_check(Config& config, const toml::table& root, Reader& reader);

/// Parts of that.
void check_credentials(const CredentialFiles& files, const toml::node& node, std::string_view ca_key,
                       Reader& reader);
void check_route(Route& route, const Listener& listener, const toml::node& node, Reader& reader);
/// Its protocol is then only the default, and nothing that follows from that is worth a complaint.
bool has_bad_protocol(const toml::node& listener, const Reader& reader);
void check_listener(Listener& listener, const std::vector<Upstream>& upstreams, const toml::node& node,
                    Reader& reader);
void check_upstream(Upstream& upstream, const std::vector<Listener>& listeners, const toml::node& node,
                    Reader& reader);
void check_probes(Upstream& upstream, const std::vector<Listener>& listeners, const toml::node& node,
                  Reader& reader);

/// Of a key of [upstream.health_check].
bool has_use_with(std::string_view key, ProbeType type);

}  // namespace evenkeel::config
