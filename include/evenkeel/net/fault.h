#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace evenkeel::net {

/// Why a connection ended badly.
struct Fault {
    enum class Tls : std::uint8_t { none, protocol, certificate };

    int error = 0;  ///< An errno value, or 0 for a close that merely came too soon.
    Tls tls = Tls::none;
    std::string_view tls_problem = {};  ///< Lasts as long as the connection.
    bool is_wrong_name = false;         ///< The server has no certificate for the name that we asked for.

    /// Whether it is our own lack of descriptors, ports or memory, and no fault of the peer.
    bool is_local_shortage() const;

    /// In an operator's words.
    std::string describe() const;
};

}  // namespace evenkeel::net
