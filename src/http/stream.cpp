#include "evenkeel/http/stream.h"

namespace evenkeel::http {

std::string BackendFault::describe() const {
    if (kind == Kind::malformed) return "malformed response: " + std::string(problem);
    if (kind == Kind::too_large) return std::string(problem);
    if (kind == Kind::refused || kind == Kind::crowded_out) return "the backend refused the stream";
    return problem.empty() ? transport.describe() : "stream reset with " + std::string(problem);
}

}  // namespace evenkeel::http
