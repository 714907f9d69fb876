#include "evenkeel/net/fault.h"

#include <cerrno>

#include "evenkeel/base/result.h"

namespace evenkeel::net {

bool Fault::is_local_shortage() const {
    return error == EMFILE || error == ENFILE || error == EADDRNOTAVAIL || error == ENOBUFS ||
           error == ENOMEM;
}

std::string Fault::describe() const {
    if (tls == Tls::certificate) return std::string(tls_problem);
    if (tls == Tls::protocol) return "TLS: " + std::string(tls_problem);
    return error != 0 ? errno_text(error) : "connection closed before the response was complete";
}

}  // namespace evenkeel::net
