#include "evenkeel/admin/message.h"

#include "json.h"

namespace evenkeel::admin {

Response json_response(const Json& body, int status) {
    // Text from backends and clients need not be UTF-8.
    return {status, body.dump(-1, ' ', false, Json::error_handler_t::replace) + "\n"};
}

Response error_response(int status, std::string_view message) {
    return json_response({{"error", message}}, status);
}

Response wrong_method(const std::string& allowed) {
    Response response = error_response(405, "this route takes only " + allowed);
    response.allowed_methods = allowed;
    return response;
}

}  // namespace evenkeel::admin
