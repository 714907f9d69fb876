#pragma once

#include <nlohmann/json.hpp>

#include "evenkeel/admin/message.h"

namespace evenkeel::admin {

using Json = nlohmann::ordered_json;

Response json_response(const Json& body, int status = 200);

}  // namespace evenkeel::admin
