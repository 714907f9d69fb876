#pragma once

#include <optional>
#include <string>

#include "evenkeel/admin/api.h"

namespace evenkeel::admin {

/// A request, as its route gets it.
struct Call : Context {
    const std::string& argument;  ///< The part of the path that varies.
    const Request& request;
    const Respond& respond;
};

/// Nothing, if the route will use `Call::respond` later.
using Answer = std::optional<Response>;

inline void warn_if_unshared(const Call& call, std::vector<std::string>& warnings) {
    if (const cluster::Node* node = call.controller.node(); node != nullptr && !node->is_connected())
        warnings.emplace_back("NATS is out of reach, so the other nodes will learn of this later");
}

/// For a change that has been made: gives `response` once the change is in the state file, or else 507.
inline Answer once_stored(const Call& call, Response response) {
    call.controller.store([respond = call.respond, response = std::move(response)](const Result<>& stored) {
        respond(stored ? response
                       : error_response(
                             507, "the change is in force, but not stored, so a restart would lose it: " +
                                      stored.error().message));
    });
    return std::nullopt;
}

}  // namespace evenkeel::admin
