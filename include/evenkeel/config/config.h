#pragma once

#include <optional>
#include <set>
#include <string>
#include <vector>

#include "evenkeel/config/acme.h"
#include "evenkeel/config/admin.h"
#include "evenkeel/config/cluster.h"
#include "evenkeel/config/dns.h"
#include "evenkeel/config/kill_switch.h"
#include "evenkeel/config/listener.h"
#include "evenkeel/config/log.h"
#include "evenkeel/config/server.h"
#include "evenkeel/config/upstream.h"
#include "evenkeel/config/watchdog.h"
#include "evenkeel/config/webhook.h"

/// A validated configuration, as plain values, with a header for each table.
///
/// `load` decodes a file and those that it includes, and parses their TOML. keys.cpp declares each key once,
/// with its type, range and default, and that declaration reads the key into these structs. `cross_check`
/// then tests how keys fit together, and fills in defaults that depend on other keys. The same declarations
/// print the config, for `check --print`, the API and the hash. The main thread owns the result, and other
/// threads get immutable copies of its parts.
namespace evenkeel::config {

struct Config {
    Server server = {};
    Admin admin = {};
    Watchdog watchdog = {};
    KillSwitch kill_switch = {};
    Log log = {};
    Dns dns = {};
    std::vector<Webhook> webhooks = {};
    std::optional<Cluster> cluster = {};
    std::optional<Acme> acme = {};
    std::vector<Listener> listeners = {};
    std::vector<Upstream> upstreams = {};
    std::set<std::string> further_files = {};  ///< Those that were read for `include` and for references.
    std::vector<std::string> include_warnings = {};

    bool operator==(const Config&) const = default;
};

}  // namespace evenkeel::config
