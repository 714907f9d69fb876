#pragma once

#include <optional>
#include <string>

#include "evenkeel/admin/api.h"

namespace evenkeel::admin {

/// A request, as its route gets it.
struct Call : Context {
    const std::string& argument;  ///< The part of the path that varies.
    const std::string& body;
    const Respond& respond;
};

/// Nothing, if the route will use `Call::respond` later.
using Answer = std::optional<Response>;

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
