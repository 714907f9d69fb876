#pragma once

#include <nlohmann/json.hpp>

#include "evenkeel/admin/message.h"
#include "evenkeel/base/result.h"

namespace evenkeel::admin {

using Json = nlohmann::ordered_json;

Response json_response(const Json& body, int status = 200);

/// A request's body, which must be an object.
Result<Json> parse_body(const std::string& body);

}  // namespace evenkeel::admin
