#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "evenkeel/config/backend.h"

namespace evenkeel::config {

inline constexpr std::size_t largest_target_list_mib = 16;

struct BadTargetList {
    std::string problem;
    bool is_too_long = false;
};

/// Reads Prometheus' discovery format: `[{"targets": ["h:80"], "labels": {"weight": "2"}}]`. Labels that are
/// keys of a backend's table count, and the rest are ignored. Of two targets with one address, the first
/// counts. A socket's path is relative to the file at `path`.
Result<std::vector<Backend>, BadTargetList> parse_target_list(std::string_view bytes, Origin origin,
                                                              const std::string& path = "/");

}  // namespace evenkeel::config
