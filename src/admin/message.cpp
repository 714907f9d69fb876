#include "evenkeel/admin/message.h"

#include "evenkeel/base/text.h"
#include "json.h"

namespace evenkeel::admin {

Response json_response(const Json& body, int status) {
    // Text from backends and clients need not be UTF-8.
    return {status, body.dump(-1, ' ', false, Json::error_handler_t::replace) + "\n"};
}

Result<Json> parse_body(const std::string& body) {
    // Copying a value recurses, so its depth must be bounded.
    constexpr int deepest = 16;
    bool is_too_deep = false;
    const auto limit_depth = [&](int depth, Json::parse_event_t /*event*/, const Json& /*value*/) {
        is_too_deep |= depth > deepest;
        return !is_too_deep;
    };
    try {
        Json json = Json::parse(body, limit_depth);
        if (is_too_deep || !json.is_object())
            return Error{is_too_deep ? "the body is nested too deeply" : "the body must be a JSON object"};
        return json;
    } catch (const Json::exception& error) {
        const std::string_view cause = error.what();
        return Error{"the body is not valid JSON:" + std::string(cause.substr(cause.find(']') + 1))};
    }
}

std::string as_toml(const Json& value) {
    if (value.is_string()) return quoted_string(value.get<std::string>());
    if (!value.is_structured()) return value.is_null() ? "" : value.dump();
    std::vector<std::string> parts;
    for (const auto& item : value.items())
        parts.push_back((value.is_object() ? quoted_string(item.key()) + " = " : "") + as_toml(item.value()));
    return value.is_object() ? "{ " + join(parts, ", ") + " }" : "[" + join(parts, ", ") + "]";
}

Response error_response(int status, std::string_view message) {
    return json_response({{"error", message}}, status);
}

Response wrong_method(const std::string& allowed) {
    Response response = error_response(405, "this route takes only " + allowed);
    response.fields = {{"Allow", allowed}};
    return response;
}

}  // namespace evenkeel::admin
