#pragma once

#include <nlohmann/json.hpp>

#include "evenkeel/admin/message.h"
#include "evenkeel/base/result.h"
#include "evenkeel/base/time.h"

namespace evenkeel::admin {

using Json = nlohmann::ordered_json;

Response json_response(const Json& body, int status = 200);

inline double in_milliseconds(Duration duration) {
    return static_cast<double>(duration / 1us) / 1000;
}

/// A request's body, which must be an object.
Result<Json> parse_body(const std::string& body);

/// Empty for null.
std::string as_toml(const Json& value);

}  // namespace evenkeel::admin
