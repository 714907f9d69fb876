#pragma once

#include <string>
#include <string_view>

namespace evenkeel::tls {

/// OpenSSL's first error on this thread, in an operator's words. It clears the rest, which would otherwise
/// be taken for the next connection's.
std::string take_error(bool peer_is_client = false);

/// For an X509_V_ERR_ value.
std::string describe_refusal(long code, std::string_view server_name);

}  // namespace evenkeel::tls
