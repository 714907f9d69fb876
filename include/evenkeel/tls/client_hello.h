#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace evenkeel::tls {

/// The server name that a connection's first bytes ask for, in lower case. It is empty if they ask for none,
/// are not TLS or exceed 64 KiB, and there is nothing at all while more bytes are needed.
std::optional<std::string> read_server_name(std::string_view bytes);

}  // namespace evenkeel::tls
