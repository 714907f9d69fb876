#pragma once

#include <optional>
#include <string>
#include <string_view>

/// Basic authentication. Each worker's `Verifier` remembers the logins that it has seen, and sends others to
/// the one `Hasher`, whose thread alone computes hashes.
namespace evenkeel::auth {

struct Credentials {
    /// libxcrypt takes no more.
    static constexpr std::size_t longest_password = 511;

    std::string user;
    std::string password;
};

/// Reads the value of Authorization. Nothing if it is of another scheme, malformed or too long.
std::optional<Credentials> parse_basic(std::string_view authorization);

/// This can take seconds. `hash` is one that `config::parse_users` has accepted.
bool is_password(const std::string& password, const std::string& hash);

}  // namespace evenkeel::auth
