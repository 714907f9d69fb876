#pragma once

#include <optional>
#include <string>

#include "evenkeel/admin/api.h"

namespace evenkeel::admin {

/// A request, as its route gets it.
struct Call : Subject {
    const std::string& argument;  ///< The part of the path that varies.
    const std::string& body;
    const Respond& respond;
};

/// Nothing, if the route will use `Call::respond` later.
using Answer = std::optional<Response>;

}  // namespace evenkeel::admin
