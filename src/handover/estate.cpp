#include "evenkeel/handover/estate.h"

#include <map>
#include <tuple>

namespace evenkeel::handover {

void Estate::add_health_of(const upstream::Upstreams& upstreams) {
    for (const auto& upstream : upstreams) {
        for (const auto& [settings, backend] : upstream->entries) {
            backends.push_back(
                {backend->upstream, backend->name, backend->address.to_string(),
                 backend->record.with([](const upstream::HealthRecord& record) { return record; })});
        }
    }
}

void Estate::restore_health_of(const upstream::Upstreams& upstreams) const {
    std::map<std::tuple<std::string, std::string, std::string>, const upstream::HealthRecord*> known;
    for (const Backend& backend : backends)
        known[{backend.upstream, backend.name, backend.address}] = &backend.health;
    for (const auto& upstream : upstreams) {
        for (const auto& [settings, backend] : upstream->entries) {
            const auto found = known.find({backend->upstream, backend->name, backend->address.to_string()});
            if (found == known.end()) continue;
            upstream::HealthRecord record = *found->second;
            if (upstream->settings.probes() == nullptr) record.probes = health::ProbeVerdict();
            if (!upstream->settings.passive.enabled) record.circuit = {};
            backend->start_from(std::move(record));
        }
    }
}

}  // namespace evenkeel::handover
