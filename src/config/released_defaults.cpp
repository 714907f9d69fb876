#include "released_defaults.h"

#include <map>
#include <set>

namespace evenkeel::config {

bool is_released_default(std::string_view table_header, std::string_view key) {
    // Never edit this list. Any change alters the hash of existing files, and a new key needs no entry.
    static const std::map<std::string_view, std::set<std::string_view>> keys_by_table{
        {"[[listener]]",
         {"protocol", "trusted_proxies", "accept_proxy_protocol", "max_flows", "max_header_bytes",
          "header_timeout", "idle_timeout", "tunnel_timeout"}},
        {"[listener.tls]", {"min_version"}},
        {"rate_limit = { ... }", {"per"}},
        {"respond = { ... }", {"status", "body"}},
        {"{ set = { ... }, remove = [...] }", {"set", "remove"}},
        {"[[upstream]]",
         {"balance", "hash_key", "queue_timeout", "max_queued", "protocol", "send_proxy_protocol",
          "connect_timeout", "response_timeout", "keepalive_timeout", "when_all_down", "close_on_down",
          "passive", "retry"}},
        {"a backend", {"weight", "backup"}},
        {"[upstream.tls]", {"insecure_skip_verify"}},
        {"[upstream.health_check]",
         {"enabled", "type", "interval", "timeout", "healthy_threshold", "unhealthy_threshold",
          "initial_state", "score_window", "history", "path", "method", "expect_status"}},
        {"[upstream.passive]",
         {"enabled", "fail_threshold", "fail_statuses", "error_outliers", "latency_outliers", "slow_factor",
          "slow_floor", "eject_for", "max_eject_for", "max_ejected_percent", "trial_requests"}},
        {"[upstream.retry]", {"attempts", "on", "non_idempotent", "budget_percent"}},
    };
    const auto table = keys_by_table.find(table_header);
    return table != keys_by_table.end() && table->second.contains(key);
}

}  // namespace evenkeel::config
