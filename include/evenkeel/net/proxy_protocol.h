#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>

#include "evenkeel/base/address.h"
#include "evenkeel/config/protocols.h"

/// HAProxy's PROXY protocol, by which one proxy tells the next the client's address.
namespace evenkeel::net {

/// The two ends of a client's connection.
struct Endpoints {
    SocketAddress source;
    SocketAddress destination;
};

struct ProxyHeader {
    std::size_t size = 0;                     ///< 0 while more bytes are needed.
    std::optional<Endpoints> endpoints = {};  ///< Nothing for LOCAL and UNKNOWN.
};

/// Parses a header of either version from the start of `bytes`.
Result<ProxyHeader> read_proxy_header(std::string_view bytes);

/// Empty for `off`. Without endpoints the header says LOCAL (v2) or UNKNOWN (v1).
std::string write_proxy_header(config::ProxyProtocol version, const std::optional<Endpoints>& endpoints);

}  // namespace evenkeel::net
