#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "evenkeel/tls/client.h"
#include "evenkeel/tls/ticket_keys.h"

struct ssl_st;

namespace evenkeel::tls {

enum class Version : std::uint8_t { v1_2, v1_3 };

class ManagedCertificates;

struct ServerSettings {
    std::vector<Credentials> identities;  ///< Each has a `cert` and a `key`. The first is the default.
    std::optional<std::string> client_ca;
    Version min_version = Version::v1_2;
    std::vector<std::string> protocols;           ///< For ALPN, in order of preference.
    std::string realm;                            ///< A session resumes only in the realm that made it.
    bool needs_client_certificate = true;         ///< With `client_ca`.
    std::vector<std::string> managed_names = {};  ///< Without `identities`, the first is the default.

    bool operator==(const ServerSettings&) const = default;
};

/// What a listener shows to clients, and asks of them. It never changes, and all threads share it.
class ServerContext : NonMovable {
public:
    /// The credentials must have been validated.
    ServerContext(ServerSettings settings, std::shared_ptr<const TicketKeys> ticket_keys,
                  std::shared_ptr<const ManagedCertificates> managed);
    ~ServerContext();

    const ServerSettings& settings() const { return settings_; }
    ssl_ctx_st* get() const { return context_.get(); }

private:
    class Identities;
    struct Callbacks;

    ServerSettings settings_;
    std::shared_ptr<const TicketKeys> ticket_keys_;
    std::array<unsigned char, 32> realm_digest_{};
    std::string protocol_list_;  ///< As ALPN writes it.
    std::unique_ptr<const Identities> identities_;
    std::unique_ptr<ssl_ctx_st, void (*)(ssl_ctx_st*)> context_;
};

}  // namespace evenkeel::tls
