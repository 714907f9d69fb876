#pragma once

#include "evenkeel/config/config.h"
#include "reader.h"

namespace evenkeel::config {

/// Checks how keys fit together, and fills in the defaults that depend on other keys. Values that were
/// bad are blank in `config`, and get no second error.
void cross_check(Config& config, const toml::table& root, Reader& reader);

/// The parts of `cross_check`.
void check_credentials(const CredentialFiles& files, const toml::node& node, std::string_view ca_key,
                       Reader& reader);
void check_rate_key(const Access& access, const Listener& listener, const toml::node& node, Reader& reader);
void check_route(Route& route, const Listener& listener, const toml::node& node, Reader& reader);
/// A bad protocol reads as the default, so errors that follow from the protocol would mislead.
bool has_bad_protocol(const toml::node& listener, const Reader& reader);
void check_listener(Listener& listener, const std::vector<Upstream>& upstreams, const toml::node& node,
                    Reader& reader);
void check_backend(const Backend& backend, const Upstream& upstream, const toml::node& node, Reader& reader);
void check_upstream(Upstream& upstream, const std::vector<Listener>& listeners, const toml::node& node,
                    Reader& reader);
void check_probes(Upstream& upstream, const std::vector<Listener>& listeners, const toml::node& node,
                  Reader& reader);

/// Whether this type of probe uses that key of [upstream.health_check].
bool has_use_with(std::string_view key, ProbeType type);

}  // namespace evenkeel::config
