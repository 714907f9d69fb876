#include "evenkeel/control/added_backends.h"

#include <fmt/format.h>

#include "evenkeel/base/log.h"
#include "evenkeel/base/map_difference.h"
#include "evenkeel/base/text.h"
#include "evenkeel/config/backend_id.h"
#include "evenkeel/config/backend_table.h"
#include "evenkeel/config/config.h"

namespace evenkeel::control {

void AddedBackends::set(const std::string& id, const std::optional<config::Backend>& backend,
                        bool is_in_cluster) {
    if (!backend && !is_in_cluster) {
        records_.erase(id);
        return;
    }
    state::supersede(
        records_, id,
        {.is_pending = is_in_cluster, .backend = backend ? config::encode_backend(*backend) : ""},
        WallClock::now());
}

std::vector<std::string> AddedBackends::yield_to(const config::Config& config) {
    std::map<std::string, int> counts;
    for (const auto& [id, record] : records_) {
        if (!record.backend.empty()) ++counts[config::BackendId::split(id).upstream];
    }
    std::vector<std::string> warnings;
    std::set<std::string> gone;
    for (const auto& [name, count] : counts) {
        const auto upstream = std::ranges::find(config.upstreams, name, &config::Upstream::name);
        if (upstream == config.upstreams.end() && !config.cluster) {
            gone.insert(name);
            warnings.push_back(fmt::format("upstream {} is gone, and with it {} that the API added", name,
                                           count_of(count, "backend")));
        } else if (upstream != config.upstreams.end() && !upstream->takes_api_backends()) {
            warnings.push_back(
                fmt::format("upstream={} has no api = true, so it does not use the {} that the API has added",
                            name, count_of(count, "backend")));
        }
    }
    std::erase_if(records_, [&](const auto& entry) {
        return gone.contains(config::BackendId::split(entry.first).upstream);
    });
    sync();
    return warnings;
}

bool AddedBackends::sync(std::string_view own_node) {
    bool is_outdated = false;
    bool has_new_backends = false;
    for_each_difference(*snapshot_, records_, [&](const std::string& id, const state::StateOverride* record) {
        is_outdated = true;
        const auto old = snapshot_->find(id);
        const std::string text = record != nullptr ? record->backend : "";
        if (text == (old != snapshot_->end() ? old->second.backend : "")) return;
        has_new_backends = true;
        if (!own_node.empty() && record != nullptr && !record->node.empty() && record->node != own_node)
            log::info("[operator] {} was {} on {}", excerpt(id, 200),
                      text.empty() ? "removed" : "added or changed", excerpt(record->node, 200));
        const auto [upstream, name] = config::BackendId::split(id);
        sources_.remove(upstream, name);
        if (text.empty()) return;
        if (const Result<config::Backend> backend = config::decode_backend(text);
            backend && backend->name() == name) {
            sources_.add(upstream, *backend);
        } else {
            log::warn("[discovery] ignoring the added backend {}, which is not valid", excerpt(id, 200));
        }
    });
    if (is_outdated) snapshot_ = std::make_shared<state::Additions>(records_);
    return has_new_backends;
}

}  // namespace evenkeel::control
