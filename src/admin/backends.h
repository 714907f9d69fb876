#pragma once

#include <string>
#include <vector>

#include "evenkeel/upstream/upstream.h"
#include "json.h"

/// Finding backends and upstreams, and describing them.
namespace evenkeel::admin {

/// What an ID stands for.
struct Match {
    const upstream::Upstream* upstream;
    const config::Backend* configured;
    std::vector<const upstream::Entry*> entries;  ///< None for a name that has no address yet.
    std::string id;  ///< The name's ID, unless one of several addresses was asked for.
};

/// Both fail with a 404.
Result<Match, Response> find_backends(const upstream::Upstreams& upstreams, const std::string& id);
Result<const upstream::Upstream*, Response> find_upstream(const upstream::Upstreams& upstreams,
                                                          const std::string& name);

Json describe(const upstream::Upstream& upstream, const upstream::Entry& entry);
Json describe(const upstream::Upstream& upstream);

}  // namespace evenkeel::admin
