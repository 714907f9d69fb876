#pragma once

#include <string>

#include "evenkeel/config/listener.h"

/// Routes in words. The values of headers and parameters are left out, since they may be secrets.
namespace evenkeel::route {

/// Such as "host example.com, path_prefix /api".
std::string conditions_of(const config::Route& route);

/// Such as "upstream api". A null `route` stands for a request that matches none.
std::string action_of(const config::Route* route, const config::Listener& listener);

}  // namespace evenkeel::route
