#pragma once

#include <span>
#include <string>
#include <string_view>

#include "evenkeel/base/address.h"
#include "http1/head.h"

/// What rules read out of a request.
namespace evenkeel::route {

/// The nearest hop that is not one of our own proxies: the peer, or an address in X-Forwarded-For.
IpAddress client_of(const http1::RequestHead& head, const IpAddress& peer,
                    std::span<const Cidr> trusted_proxies);

/// Both are empty if there is none.
std::string_view field_of(const http1::RequestHead& head, std::string_view name);
std::string_view cookie_of(const http1::RequestHead& head, std::string_view name);

/// Fills in {host}, {uri}, {path} and {client_ip}, so that none can reach beyond its place.
std::string expand(std::string_view pattern, const http1::RequestHead& head, const IpAddress& client);

}  // namespace evenkeel::route
