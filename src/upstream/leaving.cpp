#include "evenkeel/upstream/leaving.h"

#include <algorithm>
#include <iterator>

namespace evenkeel::upstream {
namespace {

std::vector<std::shared_ptr<Backend>> sorted_backends_of(const Upstreams& upstreams,
                                                         const Upstreams& except) {
    const std::set<std::shared_ptr<const Upstream>> unchanged(except.begin(), except.end());
    std::vector<std::shared_ptr<Backend>> backends;
    for (const auto& upstream : upstreams) {
        if (unchanged.contains(upstream)) continue;
        for (const Entry& entry : upstream->entries) backends.push_back(entry.backend);
    }
    std::ranges::sort(backends);
    return backends;
}

}  // namespace

void Leaving::update(const Upstreams& previous, const Upstreams& next) {
    std::erase_if(backends_, [](const auto& backend) { return backend.expired(); });
    std::ranges::set_difference(sorted_backends_of(previous, next), sorted_backends_of(next, previous),
                                std::back_inserter(backends_));
}

std::vector<std::shared_ptr<const Backend>> Leaving::of(const std::string& upstream) const {
    std::vector<std::shared_ptr<const Backend>> busy;
    for (const std::weak_ptr<const Backend>& each : backends_) {
        // In this order: once no pool has it, nothing new can begin.
        if (auto backend = each.lock();
            backend && backend->upstream == upstream && (backend->pools > 0 || backend->in_flight > 0))
            busy.push_back(std::move(backend));
    }
    return busy;
}

}  // namespace evenkeel::upstream
