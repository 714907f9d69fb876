#include "evenkeel/http/stream.h"

namespace evenkeel::http {

std::string BackendFault::describe() const {
    if (kind == Kind::malformed) return "malformed response: " + std::string(problem);
    if (kind == Kind::too_large) return std::string(problem);
    return transport.describe();
}

}  // namespace evenkeel::http
