#pragma once

#include <bitset>
#include <cstdint>
#include <map>
#include <string>

#include "evenkeel/base/grpc_status.h"

namespace evenkeel::config {

enum class HttpVersion : std::uint8_t { http1, http2 };
enum class ProxyProtocol : std::uint8_t { off, v1, v2 };
/// Indexed by HTTP status.
using Statuses = std::bitset<1000>;
using GrpcStatuses = std::bitset<grpc_status_names.size()>;
using Headers = std::map<std::string, std::string>;

}  // namespace evenkeel::config
