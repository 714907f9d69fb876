#include "evenkeel/discovery/static_source.h"

#include "evenkeel/config/upstream.h"

namespace evenkeel::discovery {

std::vector<Target> StaticSource::targets_of(const config::Upstream& upstream) const {
    std::vector<Target> targets;
    targets.reserve(upstream.backends.size());
    for (const config::Backend& backend : upstream.backends) targets.push_back(Target::of(backend));
    return targets;
}

}  // namespace evenkeel::discovery
