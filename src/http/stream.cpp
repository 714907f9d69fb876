#include "evenkeel/http/stream.h"

#include "evenkeel/access/entry.h"

namespace evenkeel::http {

void Accounting::note_reply(const Reply& reply, bool sends_body) const {
    if (entry == nullptr) return;
    entry->error = reply.proxy_error;
    entry->bytes_out = sends_body ? reply.body.size() : 0;
}

void Accounting::note_client_gone() const {
    if (entry != nullptr) entry->note_error("client_aborted");
}

std::string BackendFault::describe() const {
    if (kind == Kind::malformed) return "malformed response: " + std::string(problem);
    if (kind == Kind::too_large) return std::string(problem);
    if (kind == Kind::head_refused) return "the request's head is too large for the backend";
    if (kind == Kind::refused || kind == Kind::crowded_out) return "the backend refused the stream";
    return problem.empty() ? transport.describe() : "stream reset with " + std::string(problem);
}

}  // namespace evenkeel::http
