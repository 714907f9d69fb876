#pragma once

#include <string>
#include <vector>

#include "evenkeel/admin/api.h"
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

/// The search for the nearest ID is slow in a large fleet.
enum class Hint : std::uint8_t { none, nearest };

/// An address in its usual spelling. A name stays as it is.
std::string normalised(const std::string& name_or_address);

/// Both fail with a 404.
Result<Match, Response> find_backends(const upstream::Upstreams& upstreams, const std::string& id,
                                      Hint hint = Hint::nearest);
Result<const upstream::Upstream*, Response> find_upstream(const upstream::Upstreams& upstreams,
                                                          const std::string& name);

Json describe(const upstream::Upstream& upstream, const upstream::Entry& entry);
Json describe(const upstream::Upstream& upstream, const Context& context);

}  // namespace evenkeel::admin
