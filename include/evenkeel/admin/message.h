#pragma once

#include <functional>
#include <string>
#include <string_view>
#include <vector>

namespace evenkeel::admin {

struct Request {
    std::string method;  ///< HEAD comes as GET.
    std::string path;    ///< Without the query, and still percent-encoded.
    std::string body;
    std::string query = {};
    bool is_repeat = false;  ///< It has waited for a lookup already.
};

struct Response {
    int status = 200;
    std::string body;
    std::string_view content_type = "application/json";
    std::vector<std::pair<std::string, std::string>> fields = {};
    /// In place of `body`, for a body that is too large to copy whole.
    std::vector<std::string> pieces = {};
};

Response error_response(int status, std::string_view message);
Response wrong_method(const std::string& allowed);

/// May be called from any thread, once.
using Respond = std::function<void(Response)>;

}  // namespace evenkeel::admin
